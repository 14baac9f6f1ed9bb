"""The contrasts of `lower_bound` for rows with weights, clusters or covariates, on the host.

Each is a weighted sum of the outcome, so its largest mean and its variance follow from its weights.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxrd._methods.inference.small_sample import student_over_normal, two_sided_z
from jaxrd._methods.local.basis import local_basis
from jaxrd._methods.local.bias import unit_bias
from jaxrd._methods.local.covariates import adjust
from jaxrd._methods.local.kernels import UNIFORM
from jaxrd._methods.local.problem import Method, Sample
from jaxrd._methods.smoothness.lower_bound import Contrasts, Groups
from jaxrd._methods.variance.cluster_sums import cluster_candidates
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.types import Flags, Floats, Indices

_SATURATED = 1e-7  # a unit whose leverage is within this of 1 has no residual
_MOST_UNSEEN = 0.01  # the share of a contrast's variance that such units may carry
_FEWEST_CLUSTERS = 3


class Residuals(NamedTuple):
    """What a weighted regression leaves of the outcome. Arrays end in (rows,)."""

    values: Floats
    mass: Floats
    leverage: Floats
    regressors: Floats  # (k, rows): orthonormal under the mass
    cluster: Indices | None  # (ways, rows)

    def sd(self, a: Floats, alpha: float) -> float:
        """That of `a @ y`: the larger by rows and by clusters. NaN if residuals cannot show it.

        A block holds few units, so each is adjusted for its leverage, and the result is widened as
        Student's quantile is (Imbens and Kolesár 2016).
        """
        scores, squares = a * self.values, safe_divide(a * a, self.mass)
        by_rows = _unshrunk(scores, self.leverage, squares)
        found = [(by_rows @ by_rows, _freedom(a * a))]
        if self.cluster is not None:
            totals = []
            for way in self.cluster:
                sizes = _totals(way, squares)
                if np.count_nonzero(sizes) < _FEWEST_CLUSTERS:
                    return np.nan
                fitted = sum(_totals(way, a * each) ** 2 for each in self.regressors)
                totals.append(_unshrunk(_totals(way, scores), safe_divide(fitted, sizes), sizes))
            freedom = min(_freedom(_totals(way, abs(a)) ** 2) for way in self.cluster)
            found.append((cluster_candidates([way[None] for way in totals]).max(), freedom))
        variances, freedoms = np.array(found).T
        return float(np.max(np.sqrt(variances) * student_over_normal(two_sided_z(alpha), freedoms)))


def _totals(codes: Indices, values: Floats) -> Floats:
    return np.asarray(np.bincount(codes, values), float)


def _unshrunk(scores: Floats, leverage: Floats, squares: Floats) -> Floats:
    if squares[leverage > 1 - _SATURATED].sum() > _MOST_UNSEEN * squares.sum():
        return np.full_like(scores, np.nan)
    return scores / np.sqrt(np.maximum(1 - leverage, _SATURATED))


def _freedom(shares: Floats) -> float:
    shares = shares / shares.max()
    return shares.sum() ** 2 / (shares @ shares)


def _chords(sample: Sample, block: Indices, triples: Indices) -> Iterator[tuple[int, int, Floats]]:
    """Each triple's side, its place, and the weights of its middle block's gap from the chord."""
    for side, count in enumerate(triples):
        x, weight = sample.distance[side], sample.weight_or_ones[side]
        for place in range(count):
            ends = block[side].searchsorted(3 * place + np.arange(4))
            blocks = list(map(slice, ends[:-1], ends[1:]))
            near, middle, far = (np.average(x[rows], weights=weight[rows]) for rows in blocks)
            share, a = (far - middle) / (far - near), np.zeros(sample.distance.shape)
            for rows, factor in zip(blocks, (share, -1, 1 - share), strict=True):
                a[side, rows] = factor * weight[rows] / weight[rows].sum()
            yield side, place, a


def second_differences(
    sample: Sample,
    block_size: int,
    triples: Indices,
    method: Method,
    alpha: float,
    variances: Floats | None,
) -> tuple[Contrasts, Flags | None]:
    """As in `lower_bound`, and which covariates were dropped as collinear.

    The residuals are those of a quadratic on each side's compared rows, with any covariates. Each
    contrast's weights are made to balance the covariates within that regression. `variances`
    (sides,), those of an observation, replace the residuals.
    """
    assert sample.ties is not None
    block = np.where(sample.distance < np.inf, sample.ties // block_size, 3 * triples.max())
    is_compared = block < 3 * triples[:, None]
    h = np.where(is_compared, sample.distance, 0).max(1)
    rows = slice(is_compared.sum(1).max())
    sample, block = sample.rows(rows), block[:, rows]
    basis = local_basis(sample.distance, sample.weight, h, sample.reach, UNIFORM, 2)
    columns, leverage, dropped = sample.columns, basis.leverages(), None
    if sample.has_covariates:
        joint = adjust(sample, basis, 0 * basis.mass, np.zeros(2), method)
        columns, leverage = joint.slopes.removed_from(sample), joint.leverages(basis.mass)
        dropped = joint.dropped
    left_over = basis.residuals(sample.centre(columns)[0])
    regressors = basis.orthonormal().reshape(-1, basis.mass.size)
    cluster = None if sample.cluster is None else sample.cluster.reshape(len(sample.cluster), -1)
    residuals = Residuals(
        left_over.ravel(), basis.mass.ravel(), leverage.ravel(), regressors, cluster
    )

    value, sd = np.zeros((2, 2, triples.max()))
    for side, place, a in _chords(sample, block, triples):
        if sample.has_covariates:
            a = adjust(sample, basis, a, np.zeros(2), method).weights
        room = unit_bias(a, sample.distance, method.smoothness, 1, plain=False, signed=False).sum()
        if variances is None:
            spread = residuals.sd(a.ravel(), alpha)
        else:
            spread = np.sqrt(variances @ safe_divide(a * a, basis.mass).sum(1))
        value[side, place] = (a * sample.centre(sample.outcome)[0]).sum() / room
        sd[side, place] = spread / room
    present = np.arange(triples.max()) < triples[:, None]
    return Contrasts(value, sd, np.ones_like(present), present), dropped


def rise_sd(
    y: Floats, weight: Floats, cluster: Indices | None, groups: Groups, alpha: float
) -> float:
    """That of the high group's weighted mean less the low group's."""
    rows = np.concatenate([groups.low, groups.high])
    is_high, mass, y = np.arange(len(rows)) >= len(groups.low), weight[rows], y[rows] - y[rows[0]]
    members = np.array([~is_high, is_high])
    regressors = members / np.sqrt(members @ mass)[:, None]
    shares = mass * (regressors**2).sum(0)
    left_over = y - (members @ (shares * y)) @ members
    own = None if cluster is None else cluster[:, rows]
    residuals = Residuals(left_over, mass, shares, regressors, own)
    return residuals.sd(np.where(is_high, shares, -shares), alpha)
