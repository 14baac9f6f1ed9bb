"""What `monotone` and `monotone_adaptive` share: the padded rows, and their variances."""

from typing import NamedTuple

import numpy as np

from jaxrd._data.region import Region
from jaxrd._engine.folding import number_ties
from jaxrd._engine.runner import Runner
from jaxrd._methods.minimax.monotone import (
    SlopeRows,
    describe,
    neighbor_variances,
    variances_along_line,
)
from jaxrd._methods.variance.kd_tree import neighborhood_totals
from jaxrd._numerics.padding import pad
from jaxrd._numerics.types import Flags, Floats


class Prepared(NamedTuple):
    rows: SlopeRows
    y: Floats  # less a level for each group, so that a large offset costs no digits
    jump: float  # in those levels


def prepare(run: Runner, region: Region) -> Prepared:
    length = run.length(len(region.y))
    low, high = region.y[region.treated.argmin()], region.y[region.treated.argmax()]
    y = pad(region.y - np.where(region.treated, high, low), length)
    side = pad(2 * region.treated.astype(np.int8) - 1, length)
    x = np.pad(region.x * region.scale, ((0, length - len(region.y)), (0, 0)))
    rows = run(describe, x, y, side, region.geometry)
    if region.sigma2 is not None:
        rows = rows._replace(variance=pad(region.sigma2, length))
    return Prepared(rows, y, float(high - low))


def estimated_variances(run: Runner, region: Region, rows: SlopeRows, used: Flags) -> Floats:
    """The variance of each row that is `used`, from its neighbours among those of its group.

    A row that is alone in its group keeps its pilot variance.
    """
    variance = np.array(rows.variance)
    for side in (-1, 1) if region.neighbors else ():
        group = np.flatnonzero(used & (rows.side == side))
        if len(group) > 1:
            y = region.y[group] - region.y[group[0]]
            variance[group] = _from_neighbors(run, region.x[group] * region.scale, y, region)
    return variance


def _from_neighbors(run: Runner, x: Floats, y: Floats, region: Region) -> Floats:
    assert region.neighbors is not None
    length = run.length(len(y))
    if x.shape[1] > 1:
        totals = neighborhood_totals(x, y, region.neighbors, region.norm)
        return run(neighbor_variances, *(pad(values, length) for values in (y, *totals)))[: len(y)]
    order = np.argsort(x[:, 0])
    line, weight = pad(x[order, 0], length, np.inf), pad(np.ones(len(y)), length)
    ties = number_ties(line, always=True)
    ascending = run(
        variances_along_line, line, pad(y[order], length), weight, ties, region.neighbors
    )
    variance = np.empty(len(y))
    variance[order] = ascending[: len(y)]
    return variance
