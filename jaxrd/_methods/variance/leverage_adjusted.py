"""What the small-sample interval needs to know of the rows: HC2 and CR2 variances, and skew.

The variances and degrees of freedom follow Imbens and Kolesár (2016).
"""

import math

from jaxrd._methods.inference.linear_estimate import Spread
from jaxrd._methods.local.basis import Basis
from jaxrd._methods.local.covariates import Adjustment
from jaxrd._methods.local.problem import Method, Sample, largest_variance
from jaxrd._methods.variance.cluster_sums import by_cluster, cluster_candidates
from jaxrd._methods.variance.covariance import residual_covariance
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array

# A row with more leverage than this is fitted exactly, and adds nothing.
_EXACT_FIT = 1 - 1e-7
_MOST_STEPS = 25  # enough for a cluster with that much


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

    Clusters get their adjustment, which needs a matrix for each, only in a `small_sample`.
    """
    xp = backend_of(a)
    hat = basis.leverages() if adjustment is None else adjustment.leverages(basis.mass)
    squares, u = a * a, poly.weighted_sum(list(mix), list(residuals))
    inflated = safe_divide(squares, xp.where(hat < _EXACT_FIT, 1 - hat, 0))
    # In the mean of `size` observations, moment k of the error is that of one over size**(k - 1).
    is_cell = sample.weight is not None and not method.is_survey
    share, scaled = (a / sample.weight, u * sample.weight) if is_cell else (a, u)
    products = [inflated * first * second for first in residuals for second in residuals]
    of_weights = a * share, a * share * share, (a * share) ** 2
    of_errors = u * scaled, u * scaled * scaled, squares * u * u
    rows, a2, a3, a4, u2, u3, unadjusted, *products = xp.sums(
        (basis.mass > 0).astype(a.dtype), *of_weights, *of_errors, *products
    )
    covariances = xp.stack(products).sum(-1).reshape(len(mix), len(mix), 1)
    third, second, freedom = (
        (a3 * u3 / rows).sum(),
        (a2 * u2 / rows).sum(),
        a2.sum() ** 2 / a4.sum(),
    )
    # The weight of a typical row in a level. A slope's Σ a² has other units.
    one_event = xp.sums(basis.weights() ** 2)[0] if method.derivative else a2
    spread = Spread(
        residual_variance=unadjusted.sum(),
        row_variance=largest_variance(covariances, mix),
        row_freedom=xp.minimum(freedom, _freedom(squares)) if is_cell else freedom,
        cluster_variance=0.0,
        cluster_freedom=math.inf,
        skew=safe_divide(third, second),
        rare_variance=(a2 * one_event).sum() / 4,
    )
    if sample.cluster is None:
        return spread, covariances

    ways = sample.ways
    plain = by_clusters = residual_covariance(sample, a, residuals)
    if method.small_sample:
        regressors = _hat_factors(sample, basis, adjustment)
        by_clusters = cluster_candidates(
            [_cr2_scores(*regressors, basis.mass, a, residuals, *way) for way in ways]
        )
    spread = spread._replace(
        residual_variance=largest_variance(plain, mix),
        cluster_variance=largest_variance(by_clusters, mix),
        cluster_freedom=xp.array([_freedom(by_cluster(squares, *way)) for way in ways[:2]]).min(),
    )
    return spread, xp.concatenate([covariances, by_clusters], -1)


def _freedom(shares: Array) -> Array:
    return shares.sum() ** 2 / (shares * shares).sum()


def _hat_factors(
    sample: Sample, basis: Basis, adjustment: Adjustment | None
) -> tuple[Array, Array]:
    """`X` and `(X'KX)⁻¹X'`, both as (regressors, sides, rows).

    They leave out an absorbed label, which is exact if each level lies within one cluster.
    """
    xp, polynomials = backend_of(basis.mass), basis.orthonormal()
    if adjustment is None:
        return polynomials, polynomials
    others = (
        adjustment.residuals,
        xp.einsum("ab,bsi->asi", adjustment.inverse, adjustment.residuals),
    )
    if sample.absorbed is not None:
        return others
    return xp.concatenate([polynomials, others[0]]), xp.concatenate([polynomials, others[1]])


def _cr2_scores(
    regressors: Array,
    solved: Array,
    mass: Array,
    a: Array,
    residuals: Array,
    cluster: Array,
    clusters: int,
) -> Array:
    """Each cluster's `a' (I - H)^(-1/2) residuals`, with `H` its block of the hat matrix.

    That block has the rank of the regressors, so a matrix of their size serves for it.
    """
    xp = backend_of(a)

    def against_solved(values: Array) -> Array:
        return by_cluster(solved * (mass * values)[None], cluster, clusters)

    gain = _gain(xp.map(against_solved, regressors).transpose(2, 1, 0))
    left = xp.einsum("jg,gjk->kg", by_cluster(regressors * a[None], cluster, clusters), gain)
    correction = (left[None] * xp.map(against_solved, residuals)).sum(1)
    return by_cluster(a[None] * residuals, cluster, clusters) + correction


def _gain(leverage: Array) -> Array:
    """`((I - F)^(-1/2) - I) / F` for matrices `F` with eigenvalues from 0 to 1.

    The residuals have no part along an eigenvalue of 1, so the finite value that it gets adds
    nothing. Newton and Schulz's iterations take products alone: on a CPU, JAX can deadlock in two
    batches of decompositions at once.
    """
    xp = backend_of(leverage)
    identity = xp.broadcast_to(
        xp.eye(leverage.shape[-1], dtype=leverage.dtype)[None], leverage.shape
    )

    def improve_roots(state: tuple[Array, Array, Array, int]) -> tuple[Array, Array, Array, int]:
        root, inverse_root, _, steps = state
        error = identity - inverse_root @ root
        step, largest = identity + error / 2, abs(xp.trace(error, axis1=1, axis2=2)).max()
        return root @ step, step @ inverse_root, largest, steps + 1

    root, inverse_root, _, _ = xp.while_loop(
        lambda state: (state[2] > 1e-9) & (state[3] < _MOST_STEPS),
        improve_roots,
        (identity - leverage, identity, xp.ones((), leverage.dtype), 0),
    )
    inverse = identity * (2 / 3)  # of `I + root`, whose eigenvalues lie from 1 to 2
    for _ in range(5):
        inverse = inverse @ (2 * identity - (identity + root) @ inverse)
    return inverse_root @ inverse
