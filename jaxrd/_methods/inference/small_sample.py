"""An interval that allows for the noise and the skew in an estimated standard error.

It keeps the estimate and the bias bound. The standard error becomes the leverage-adjusted one times
Student's quantile over the normal one, and then grows on the side to which the errors are skewed.
The skew step and the floor for two-valued outcomes are jaxrd's own, and rest on simulation.

All of it is a few numbers for each fit, so it runs on the host.
"""

from typing import NamedTuple

import numpy as np

from jaxrd._methods.inference.anderson_rubin import anderson_rubin
from jaxrd._methods.inference.critical_value import half_length, margin, upper_quantile
from jaxrd._methods.inference.interval import p_value, skewed_std_error
from jaxrd._methods.local.estimate import ReducedForm
from jaxrd._methods.variance.leverage_adjusted import Spread
from jaxrd._numerics.normal import normal_tail, student_over_normal
from jaxrd._numerics.types import Floats, Scalar

_BISECTIONS, _LARGEST_Z = 48, 37.0


class Corrected(NamedTuple):
    """The fields of a `Fit` that the correction changes."""

    ci_lower: Floats
    ci_upper: Floats
    ci_lower_onesided: Floats
    ci_upper_onesided: Floats
    p_value: Floats


def with_floor(spread: Spread, gap: Scalar) -> Spread:
    """`gap` is the distance between the outcome's values if it has only two, and otherwise 0."""
    return spread._replace(row_variance=spread.row_variance + spread.rare_variance * gap**2)


def _inflations(spread: Spread, z: Scalar, roughly: bool = False) -> Floats:
    """What multiplies the variance by rows, and that by clusters."""
    freedom = np.array([spread.row_freedom, spread.cluster_freedom])
    return student_over_normal(z, freedom, roughly=roughly) ** 2


def corrected_std_errors(
    spread: Spread, z: Scalar, *, roughly: bool = False
) -> tuple[Floats, Floats]:
    """For a lower and for an upper limit that is `z` of them away."""
    by_rows, by_clusters = _inflations(spread, z, roughly)
    plain = np.sqrt(
        np.maximum(by_rows * spread.row_variance, by_clusters * spread.cluster_variance)
    )
    return skewed_std_error(plain, -spread.skew, z), skewed_std_error(plain, spread.skew, z)


def _p_value(jump: Floats, max_bias: Floats, spread: Spread) -> Floats:
    """The least `alpha` whose interval excludes 0. The standard errors depend on it, so search."""
    low, width = np.zeros_like(jump), _LARGEST_Z
    for _ in range(_BISECTIONS):
        width /= 2
        std_error = np.where(jump > 0, *corrected_std_errors(spread, low + width))
        excludes = p_value(jump, std_error, max_bias) < 2 * normal_tail(low + width)
        low = low + width * excludes
    return 2 * normal_tail(low)


def sharp_limits(estimate: Floats, max_bias: Floats, spread: Spread, alpha: float) -> Corrected:
    two_sided, one_sided = upper_quantile(np.array([alpha / 2, alpha]))
    below, above = (
        half_length(max_bias, s, alpha) for s in corrected_std_errors(spread, two_sided)
    )
    down, up = (margin(max_bias, s, one_sided) for s in corrected_std_errors(spread, one_sided))
    limits = estimate - below, estimate + above, estimate - down, estimate + up
    return Corrected(*limits, _p_value(estimate, max_bias, spread))


def inflated_covariances(form: ReducedForm, spread: Spread, gap: float, z: Scalar) -> Floats:
    """One fuzzy fit's `adjusted` covariances, times what a limit `z` away calls for."""
    by_rows, by_clusters = _inflations(spread, z)
    rows = form.adjusted[..., :1] + np.diag([spread.rare_variance * gap**2, 0])[..., None]
    return np.concatenate([by_rows * rows, by_clusters * form.adjusted[..., 1:]], -1)


def fuzzy_limits(form: ReducedForm, spread: Spread, gap: float, alpha: float) -> Corrected:
    """The span of the effects `t` whose corrected interval for `outcome - t * treatment` holds 0.

    The skew stays at its value for the estimated effect. `spread` has no floor yet.
    """
    limits = []
    for sides in (2, 1):
        covariance = inflated_covariances(form, spread, gap, upper_quantile(alpha / sides))
        pieces = anderson_rubin(
            form.jumps, covariance, form.max_bias, alpha, spread.skew, sides=sides
        )
        limits += [pieces[0][0], pieces[-1][1]]
    by_rows, *by_clusters = form.adjusted[0, 0]
    at_zero = spread._replace(row_variance=by_rows, cluster_variance=max(by_clusters, default=0.0))
    return Corrected._make(
        [*limits, _p_value(form.jumps[0], form.max_bias[0], with_floor(at_zero, gap))]
    )
