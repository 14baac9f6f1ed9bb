"""What `monotone` and `monotone_adaptive` share: the padded rows, and their variances."""

from typing import NamedTuple

import numpy as np

from jaxrd._data.region import Region
from jaxrd._engine.folding import number_ties
from jaxrd._engine.runner import Runner
from jaxrd._errors import InputError
from jaxrd._methods.minimax.monotone import (
    SlopeRows,
    describe,
    neighbor_variances,
    variances_along_line,
)
from jaxrd._methods.variance.kd_tree import neighborhood_totals
from jaxrd._methods.variance.linear_clusters import cautions_for
from jaxrd._numerics.padding import pad
from jaxrd._numerics.types import Array, Flags, Floats, Indices


class Prepared(NamedTuple):
    rows: SlopeRows
    y: Floats  # less a level for each group, so that a large offset costs no digits
    jump: float  # in those levels
    pilot: Floats  # each row's variance


def cell_sizes(region: Region) -> Floats:
    weight, is_survey, _ = region.sampling
    return np.ones(len(region.y)) if weight is None or is_survey else weight


def prepare(run: Runner, region: Region) -> Prepared:
    length = run.length(len(region.y))
    low, high = region.y[region.treated.argmin()], region.y[region.treated.argmax()]
    y = pad(region.y - np.where(region.treated, high, low), length)
    side = pad(2 * region.treated.astype(np.int8) - 1, length)
    x = np.pad(region.x * region.scale, ((0, length - len(region.y)), (0, 0)))
    rows = run(describe, x, y, side, pad(cell_sizes(region), length, 1), region.geometry)
    if region.sigma2 is not None:
        rows = rows._replace(variance=pad(region.sigma2, length))
    variance, (weight, is_survey, _) = rows.variance, region.sampling
    if weight is not None and is_survey:
        # Sampling weights scale the estimator's weights, and cost precision as Kish's factor says.
        rows = rows._replace(
            variance=variance * pad(weight @ weight / weight.sum() / weight, length, 1)
        )
    return Prepared(rows, y, float(high - low), variance)


def estimated_variances(run: Runner, region: Region, prepared: Prepared, used: Array) -> Floats:
    """The variance of each row that is `used`, from its neighbours among those of its group.

    A row that is alone in its group keeps its pilot variance.
    """
    variance, rows, size = np.array(prepared.pilot), prepared.rows, cell_sizes(region)
    for side in (-1, 1) if region.se == "nn" else ():
        group = np.flatnonzero(used & (rows.side == side))
        if len(group) > 1:
            y = region.y[group] - region.y[group[0]]
            variance[group] = _from_neighbors(
                run, region.x[group] * region.scale, y, size[group], region
            )
    return variance


def _from_neighbors(run: Runner, x: Floats, y: Floats, size: Floats, region: Region) -> Floats:
    length = run.length(len(y))
    if x.shape[1] > 1:
        totals = neighborhood_totals(x, y, region.neighbors, region.norm, size)
        return run(neighbor_variances, *(pad(values, length) for values in (y, size, *totals)))[
            : len(y)
        ]
    order = np.argsort(x[:, 0])
    line, weight = pad(x[order, 0], length, np.inf), pad(size[order], length)
    ties = number_ties(line, always=True)
    ascending = run(
        variances_along_line, line, pad(y[order], length), weight, ties, region.neighbors
    )
    variance = np.empty(len(y))
    variance[order] = ascending[: len(y)]
    return variance


def cluster_scores(
    region: Region, prepared: Prepared, weights: Floats
) -> tuple[Floats, Indices, Flags]:
    """For `weights` (estimates, rows): each row's share of their errors, its clusters and its side.

    A residual is a row's gap from its group's weighted mean.
    """
    assert region.sampling.cluster is not None
    n = len(region.y)
    weights, y, sides = weights[:, :n], prepared.y[:n], prepared.rows.sides[:, :n]
    means = (abs(weights) * y) @ sides.T
    if cautions_for(weights[0], sides, region.sampling.cluster)["fewest_clusters"] < 2:
        raise InputError(
            "cluster has only one cluster among the treated or the untreated rows used, so the "
            "variance cannot be estimated. Use finer clusters, or no cluster."
        )
    return weights * (y - means @ sides), region.sampling.cluster, sides
