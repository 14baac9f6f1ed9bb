"""What the small-sample interval needs to know of the rows: HC2 and CR2 variances, and skew.

The variances and degrees of freedom follow Imbens and Kolesár (2016).
"""

import math
from typing import NamedTuple

from jaxrd._methods.local.covariates import Adjustment
from jaxrd._methods.local.problem import Method, Sample, largest_variance
from jaxrd._methods.local.regression import Basis
from jaxrd._methods.variance.cluster_sums import by_cluster, cluster_candidates, ways_of
from jaxrd._methods.variance.covariance import residual_covariance
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import safe_divide, safe_sqrt
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.factors import correlation, principal_factor
from jaxrd._numerics.types import Array, Scalar

# A row or a cluster's direction with more leverage than this is fitted exactly, and adds nothing.
_EXACT_FIT = 1 - 1e-7


class Spread(NamedTuple):
    """Of the jump in `outcome - effect * treatment`, at the estimated effect."""

    residual_variance: Scalar  # with no adjustment
    row_variance: Scalar
    row_freedom: Scalar
    cluster_variance: Scalar  # 0 without clusters
    cluster_freedom: Scalar
    skew: Scalar  # the third moment of its error over the second
    rare_variance: Scalar  # what to add for an outcome whose two values are 1 apart


def measure_spread(
    sample: Sample,
    basis: Basis,
    adjustment: Adjustment | None,
    a: Array,
    residuals: Array,
    mix: Array,
    method: Method,
) -> tuple[Spread, Array]:
    """Also the columns' covariance by rows, and then its candidates by clusters, on a last axis.

    Clusters get their adjustment, which needs a decomposition for each, only in a `small_sample`.
    """
    xp = backend_of(a)
    hat = basis.leverages() if adjustment is None else adjustment.leverages(basis.mass)
    squares, u = a * a, poly.weighted_sum(list(mix), list(residuals))
    inflated = safe_divide(squares, xp.where(hat < _EXACT_FIT, 1 - hat, 0))
    # In the mean of `size` observations, moment k of the error is that of one over size**(k - 1).
    is_cell = sample.weight is not None and not method.is_survey
    share, scaled = (a / sample.weight, u * sample.weight) if is_cell else (a, u)
    terms = {
        "rows": (basis.mass > 0).astype(a.dtype),
        "a2": a * share,
        "a3": a * share * share,
        "a4": (a * share) ** 2,
        "u2": u * scaled,
        "u3": u * scaled * scaled,
        "plain": squares * u * u,
    }
    products = [inflated * first * second for first in residuals for second in residuals]
    sums = xp.sums(*terms.values(), *products)
    total = dict(zip(terms, sums, strict=False))
    covariances = xp.stack(sums[len(terms) :]).sum(-1).reshape(len(mix), len(mix), 1)
    third, second = (
        (total[a_k] * total[u_k] / total["rows"]).sum() for a_k, u_k in (("a3", "u3"), ("a2", "u2"))
    )
    freedom = total["a2"].sum() ** 2 / total["a4"].sum()
    # The weight of a typical row in a level. A slope's Σ a² has other units.
    one_event = xp.sums(basis.weights() ** 2)[0] if method.derivative else total["a2"]
    spread = Spread(
        residual_variance=total["plain"].sum(),
        row_variance=largest_variance(covariances, mix),
        row_freedom=xp.minimum(freedom, _freedom(squares)) if is_cell else freedom,
        cluster_variance=0.0,
        cluster_freedom=math.inf,
        skew=safe_divide(third, second),
        rare_variance=(total["a2"] * one_event).sum() / 4,
    )
    if sample.cluster is None:
        return spread, covariances

    ways = ways_of(sample, method)
    plain = by_clusters = residual_covariance(sample, a, residuals, method)
    if method.small_sample:
        regressors = _orthonormal(sample, basis, adjustment)
        by_clusters = cluster_candidates(
            [_cr2_scores(regressors, basis.mass, a, residuals, *way) for way in ways]
        )
    spread = spread._replace(
        residual_variance=largest_variance(plain, mix),
        cluster_variance=largest_variance(by_clusters, mix),
        cluster_freedom=xp.array([_freedom(by_cluster(squares, *way)) for way in ways[:2]]).min(),
    )
    return spread, xp.concatenate([covariances, by_clusters], -1)


def _freedom(shares: Array) -> Array:
    return shares.sum() ** 2 / (shares * shares).sum()


def _orthonormal(sample: Sample, basis: Basis, adjustment: Adjustment | None) -> Array:
    """Regressors (k, sides, rows) of the same fit that are orthonormal under its mass.

    They leave out an absorbed label, which is exact if each level lies within one cluster.
    """
    if adjustment is None:
        return basis.orthonormal()
    xp, inverse = backend_of(basis.mass), adjustment.inverse
    root = principal_factor(correlation(inverse)).loadings * safe_sqrt(inverse.diagonal())[:, None]
    rest = xp.einsum("ab,asi->bsi", root, adjustment.residuals)
    return xp.concatenate([basis.orthonormal(), rest]) if sample.absorbed is None else rest


def _cr2_scores(
    regressors: Array, mass: Array, a: Array, residuals: Array, cluster: Array, clusters: int
) -> Array:
    """Each cluster's `a' (I - H)^(-1/2) residuals`, with `H` its block of the hat matrix.

    That block has the rank of the regressors, so a matrix of their size serves for it.
    """
    xp = backend_of(a)

    def against_regressors(values: Array) -> Array:
        return by_cluster(regressors * values[None], cluster, clusters)

    block = xp.map(against_regressors, regressors * mass[None])
    leverage, directions = xp.eigh(block.transpose(2, 0, 1))
    root = safe_sqrt(1 - leverage)
    # ((1 - leverage)^(-1/2) - 1) / leverage
    gain = xp.where(leverage < _EXACT_FIT, safe_divide(1.0, root * (1 + root)), -1)
    left = xp.einsum("kg,gkj->gj", against_regressors(a), directions) * gain
    right = xp.map(against_regressors, residuals * mass[None])
    correction = (xp.einsum("gj,gkj->kg", left, directions)[None] * right).sum(1)
    return by_cluster(a[None] * residuals, cluster, clusters) + correction
