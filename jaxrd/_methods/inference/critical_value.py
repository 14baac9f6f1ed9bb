"""Quantiles of the folded normal distribution."""

import math
from typing import Any

from jaxrd._numerics.arithmetic import broadcast_floats, normal_density, normal_tail, safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar, Truth

# From this bias on, the far tail underflows and the quantile is the one-sided one.
_ONE_SIDED = 50.0
_MAX_NEWTON_STEPS = 80


def _coverage_gap(t: Array, b: Array, alpha: Array) -> Array:
    return normal_tail(t) + normal_tail(t + 2 * b) - alpha


def _solve(b: Array, alpha: Array) -> Array:
    xp = backend_of(b)
    tolerance = math.sqrt(xp.finfo(b.dtype).eps) / 8

    # The log of the tail is concave, so Newton's method descends from any upper bound.
    def newton(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        t, _, steps = state
        far = t + 2 * b
        tail = normal_tail(t) + normal_tail(far)
        change = xp.log(tail / alpha) * tail / (normal_density(t) + normal_density(far))
        return t + change, change, steps + 1

    def unfinished(state: tuple[Array, Array, int]) -> Truth:
        return (abs(state[1]) > tolerance).any() & (state[2] < _MAX_NEWTON_STEPS)

    upper_bound = xp.sqrt(-2 * xp.log(alpha))
    return xp.while_loop(unfinished, newton, (upper_bound, xp.ones_like(b), 0))[0]


def excess(b: Scalar, alpha: Scalar) -> Array:
    """`cv(b, alpha) - b` for `b >= 0`, which keeps its digits however large `b` is.

    It is the `t` with `P(Z > t) + P(Z > t + 2b) = alpha`.
    """
    xp = backend_of(b, alpha)
    b, alpha = broadcast_floats(b, alpha)
    b = xp.minimum(b, _ONE_SIDED)
    return xp.as_root(_solve(*xp.stop_gradient((b, alpha))), _coverage_gap, b, alpha)


def upper_quantile(alpha: Scalar) -> Array:
    """The `1 - alpha` quantile of the standard normal distribution."""
    return excess(_ONE_SIDED, alpha)


def folded_quantile(b: Array, alpha: Array) -> Array:
    """`cv`: the `1 - alpha` quantile of `|N(b, 1)|` (Armstrong and Kolesár 2018a, Table I)."""
    size = backend_of(b).where(b < 0, -b, b)
    return size + excess(size, alpha)


def margin(max_bias: Scalar, sd: Scalar, z: Scalar) -> Any:
    """How far a limit lies from its estimate: all of the bias, and `z` standard deviations."""
    return max_bias + sd * z


def half_length(max_bias: Array, sd: Array, alpha: Scalar) -> Array:
    """`sd * cv(max_bias / sd)`, which is `max_bias` when `sd` is 0."""
    return margin(max_bias, sd, excess(safe_divide(max_bias, sd, _ONE_SIDED), alpha))
