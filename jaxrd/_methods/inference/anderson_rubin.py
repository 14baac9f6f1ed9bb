"""The bias-aware Anderson-Rubin confidence set of a fuzzy design (Noack and Rothe 2024)."""

import numpy as np

from jaxrd._methods.inference.critical_value import half_length, margin, upper_quantile
from jaxrd._methods.inference.interval import skewed_std_error
from jaxrd._methods.inference.linear_estimate import LinearEstimate
from jaxrd._methods.local.problem import contrast, largest_variance
from jaxrd._numerics.arithmetic import normal_tail, safe_divide, safe_sqrt
from jaxrd._numerics.types import Floats, Scalar

# Effects are searched on an asinh scale, out to about 1e13 times their natural size.
_FARTHEST = 30.0
_SECTIONS = 64
_ROUNDS = 10


@np.errstate(all="ignore")
def ratio_distortion(linear: LinearEstimate, half: Scalar) -> tuple[Floats, Floats]:
    """How far the usual interval, `estimate ± half`, is from the set. For one fit or several.

    Returns the size of the correlation between the errors of the estimate and of the first stage,
    and the interval's worst chance of missing, by the set's standard errors at its limits.
    """
    assert linear.form is not None
    covariance, stage = linear.form.covariance, np.abs(linear.first_stage)
    effects = linear.estimate + np.multiply.outer([0, -1, 1], half)
    mix = np.stack([np.ones_like(effects), -effects], -1)
    variances = np.einsum("...a,...abc,...b->...c", mix, covariance, mix).max(-1)
    reach, bias = half * stage, linear.max_bias * stage
    # The variance is a parabola in the effect, whose slope is twice that covariance.
    slope = (variances[2] - variances[1]) / (2 * half)
    correlation = abs(slope) / (2 * np.sqrt(variances[0]) * linear.first_stage_std_error)
    smaller, larger = np.sqrt(np.sort(variances[1:], 0))
    return correlation, normal_tail((reach - bias) / larger) + normal_tail((reach + bias) / smaller)


@np.errstate(all="ignore")
def anderson_rubin(
    jumps: Floats,
    covariance: Floats,
    max_bias: Floats,
    alpha: float,
    skew: Scalar = 0.0,
    *,
    sides: int = 2,
) -> list[tuple[float, float]]:
    """Every effect `t` whose honest interval for `jumps @ (1, -t)` holds 0.

    The interval's reach is convex in `t`. The effects rejected as too small therefore form one
    interval, and so do those rejected as too large, which leaves at most three pieces. Returns
    them as ascending pairs of limits. With `sides=1`, each of the two tests has level `alpha`.
    `skew` is as in `skewed_std_error`.
    """
    covariance, z = covariance.reshape(2, 2, -1), upper_quantile(alpha / sides)
    centre = jumps[0] / jumps[1]
    sizes = np.abs(jumps) + safe_sqrt(covariance.diagonal().max(0)) + max_bias
    unit = safe_divide(sizes[0], sizes[1])
    unit = np.where(unit > 0, unit, 1)

    def beyond(t: Floats) -> Floats:
        """Positive where `t` is rejected; concave on each side of the estimate."""
        mix = contrast(t, 2)
        jump, bias = jumps @ mix, max_bias @ abs(mix)
        sd = skewed_std_error(np.sqrt(largest_variance(covariance, mix)), -np.sign(jump) * skew, z)
        return abs(jump) - (half_length(bias, sd, alpha) if sides == 2 else margin(bias, sd, z))

    def rejected(direction: float) -> Floats:
        """The nearer and the farther end of the rejected interval on one side of the estimate."""
        start = np.arcsinh(centre / unit)
        end = direction * max(_FARTHEST, abs(start) + 5)

        def scan(first: float, last: float) -> tuple[Floats, Floats]:
            points = np.linspace(first, last, _SECTIONS + 1)
            return points, beyond(unit * np.sinh(points))

        def root(kept: float, peak: float) -> float:
            for _ in range(_ROUNDS):
                points, values = scan(kept, peak)
                first = 1 + np.append(values[1:-1] > 0, True).argmax()
                kept, peak = points[first - 1], points[first]
            return unit * np.sinh(kept)

        before, after = start, end
        for _ in range(_ROUNDS):
            points, values = scan(before, after)
            if values.max() > 0:
                break
            before, after = points[np.clip(values.argmax() + np.array([-1, 1]), 0, _SECTIONS)]
        else:
            return np.full(2, direction * np.inf)
        peak, at_end = points[values.argmax()], beyond(unit * np.sinh(np.array([end])))[0]
        return np.array([root(start, peak), direction * np.inf if at_end > 0 else root(end, peak)])

    (near_below, far_below), (near_above, far_above) = rejected(-1), rejected(1)
    pieces = [(-np.inf, far_below), (near_below, near_above), (far_above, np.inf)]
    return [(float(lower), float(upper)) for lower, upper in pieces if upper > -np.inf < -lower]
