"""Quantiles of the folded normal distribution."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrd._numerics.arrays import floats, safe_divide

# From this bias on, the far tail underflows and the quantile is the one-sided one.
_ONE_SIDED = 50.0
_MAX_NEWTON_STEPS = 80


def normal_tail(z: Array) -> Array:
    """`P(Z > z)` for a standard normal `Z`."""
    return 0.5 * lax.erfc(z * math.sqrt(0.5))


def normal_density(z: Array) -> Array:
    return jnp.exp(-0.5 * z * z) * (1 / math.sqrt(2 * math.pi))


@jax.custom_jvp
def _excess(b: Array, alpha: Array) -> Array:
    """The `t` with `P(Z > t) + P(Z > t + 2b) = alpha`."""
    tolerance = math.sqrt(jnp.finfo(b.dtype).eps) / 8

    # The log of the tail is concave, so Newton's method descends from any upper bound.
    def newton(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        t, _, steps = state
        tail = normal_tail(t) + normal_tail(t + 2 * b)
        change = jnp.log(tail / alpha) * tail / (normal_density(t) + normal_density(t + 2 * b))
        return t + change, change, steps + 1

    def unfinished(state: tuple[Array, Array, int]) -> Array:
        return jnp.any(jnp.abs(state[1]) > tolerance) & (state[2] < _MAX_NEWTON_STEPS)

    upper_bound = jnp.sqrt(-2 * jnp.log(alpha))
    return lax.while_loop(unfinished, newton, (upper_bound, jnp.ones_like(b), 0))[0]


@_excess.defjvp
def _excess_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (b, alpha), (b_dot, alpha_dot) = primals, tangents
    t = _excess(b, alpha)
    near, far = normal_density(t), normal_density(t + 2 * b)
    return t, -(2 * far * b_dot + alpha_dot) / (near + far)


def excess(b: ArrayLike, alpha: ArrayLike) -> Array:
    """`cv(b, alpha) - b` for `b >= 0`, which keeps its digits however large `b` is."""
    b, alpha = jnp.broadcast_arrays(*floats(b, alpha))
    return _excess(jnp.minimum(b, _ONE_SIDED), alpha)


def upper_quantile(alpha: ArrayLike) -> Array:
    """The `1 - alpha` quantile of the standard normal distribution."""
    return excess(_ONE_SIDED, alpha)


def cv(b: ArrayLike, alpha: ArrayLike = 0.05) -> Array:
    """The `1 - alpha` quantile of `|N(b, 1)|` (Armstrong and Kolesár 2018, Table I).

    Broadcasts, and differentiates implicitly in both arguments to any order.

    >>> round(float(cv(1.0)), 3)
    2.646
    """
    b, alpha = jnp.broadcast_arrays(*floats(b, alpha))
    size = jnp.where(b < 0, -b, b)
    return size + excess(size, alpha)


def margin(max_bias: Any, sd: Any, z: Any) -> Any:
    """How far a limit lies from its estimate: all of the bias, and `z` standard deviations."""
    return max_bias + sd * z


def half_length(max_bias: Array, sd: Array, alpha: ArrayLike) -> Array:
    """`sd * cv(max_bias / sd)`, which is `max_bias` when `sd` is 0."""
    return margin(max_bias, sd, excess(safe_divide(max_bias, sd, _ONE_SIDED), alpha))
