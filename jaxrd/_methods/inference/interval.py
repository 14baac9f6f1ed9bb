"""From worst-case bias and standard deviation to an interval, or to a tuning criterion."""

from collections.abc import Callable
from typing import NamedTuple

from jaxrd._methods.inference.critical_value import excess, half_length, margin, upper_quantile
from jaxrd._numerics.arithmetic import normal_tail, safe_divide, safe_sqrt
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar

CRITERIA = ("mse", "flci", "oci")


class Interval(NamedTuple):
    """The inference that every method reports. The names are those of `Fit`'s fields."""

    estimate: Array
    std_error: Array
    max_bias: Array
    ci_lower: Array
    ci_upper: Array
    ci_lower_onesided: Array
    ci_upper_onesided: Array
    p_value: Array
    critical_value: Array


def interval(estimate: Array, std_error: Array, max_bias: Array, alpha: Scalar) -> Interval:
    """Equations 12 and 13 of Armstrong and Kolesár (2018a), and the p-value that inverts 13."""
    xp = backend_of(estimate)
    b = safe_divide(max_bias, std_error, xp.where(max_bias > 0, xp.inf, 0.0))
    # One solve gives both quantiles, since an unbounded bias makes the test one-sided.
    both = excess(xp.extend(b.ravel(), 0, 1, xp.inf), alpha)
    two_sided, one_sided = both[:-1].reshape(b.shape), both[-1]
    half, reach = margin(max_bias, std_error, two_sided), margin(max_bias, std_error, one_sided)
    return Interval(
        estimate=estimate,
        std_error=std_error,
        max_bias=max_bias,
        ci_lower=estimate - half,
        ci_upper=estimate + half,
        ci_lower_onesided=estimate - reach,
        ci_upper_onesided=estimate + reach,
        p_value=p_value(estimate, std_error, max_bias),
        critical_value=b + two_sided,
    )


def p_value(estimate: Array, std_error: Array, max_bias: Array) -> Array:
    xp, size = backend_of(estimate), abs(estimate)
    tails = normal_tail(safe_divide(xp.stack([size - max_bias, size + max_bias]), std_error[None]))
    return xp.where(std_error == 0, size <= max_bias, tails.sum(0))


def skewed_std_error(std_error: Array, skew: Scalar, z: Scalar) -> Array:
    """The standard error that an upper limit `z` of them away should use, as in Wilson's interval.

    A skewed error's variance moves with its mean, at the rate `skew`. A lower limit negates it.
    """
    xp = backend_of(std_error)
    shift = z * xp.maximum(skew, 0) / 2
    return shift + xp.hypot(std_error, shift)


def band(
    estimate: Scalar, std_error: Scalar, max_bias: Scalar, critical_value: Scalar
) -> tuple[Array, Array]:
    """Limits that cover many estimands at once, given the quantile of their largest `|t|`."""
    half = margin(max_bias, std_error, critical_value)
    return estimate - half, estimate + half


def power_distance(alpha: Scalar, beta: Scalar) -> Array:
    """`z(1 - alpha) + z(beta)`: the distance at which a level-`alpha` test has power `beta`."""
    return upper_quantile(backend_of(alpha, beta).array([alpha, 1 - beta])).sum(0)


def loss(kind: str, alpha: Scalar, beta: Scalar) -> Callable[[Array, Array], Array]:
    """The criterion as a function of worst-case bias and variance.

    `"mse"` is worst-case mean squared error, `"flci"` the two-sided interval's length, and `"oci"`
    the `beta` quantile of the one-sided interval's excess length (equations 16 and 15).
    """
    if kind == "mse":
        return lambda bias, variance: bias * bias + variance
    if kind == "flci":
        return lambda bias, variance: 2 * half_length(bias, safe_sqrt(variance), alpha)
    distance = power_distance(alpha, beta)
    return lambda bias, variance: 2 * bias + safe_sqrt(variance) * distance


def marginal_losses(kind: str, b: Array, alpha: Scalar, beta: Scalar) -> tuple[Array, Array]:
    """The derivatives of `loss` in the bias and in the standard deviation, at `(b, 1)`."""
    xp = backend_of(b)
    two = xp.full_like(b, 2)
    if kind == "mse":
        return 2 * b, two
    if kind == "oci":
        return two, power_distance(alpha, beta)
    beyond = excess(b, alpha)
    slope = xp.tanh(b * (b + beyond))  # of cv
    return 2 * slope, 2 * (beyond + b * (1 - slope))
