"""The bias-aware Anderson-Rubin confidence set of a fuzzy design (Noack and Rothe 2024)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrd._methods.inference.critical_value import half_length
from jaxrd._methods.local.problem import contrast, quadratic_form
from jaxrd._numerics.arrays import safe_divide, safe_sqrt

# Effects are searched on an asinh scale, out to about 1e13 times their natural size.
_FARTHEST = 30.0
_SECTIONS = 64
_ROUNDS = 12


def anderson_rubin(jumps: Array, covariance: Array, max_bias: Array, alpha: Array) -> Array:
    """Every effect `t` with `|jumps @ (1, -t)|` within the honest interval's half-length.

    The half-length is convex in `t`. The effects rejected as too small therefore form one
    interval, and so do those rejected as too large, which leaves at most three pieces. Returns
    them as (3, 2) lower and upper limits, ascending, with NaN for pieces that do not exist.
    """
    centre = jumps[0] / jumps[1]
    sizes = jnp.abs(jumps) + safe_sqrt(jnp.diag(covariance)) + max_bias
    unit = safe_divide(sizes[0], sizes[1])
    unit = jnp.where(unit > 0, unit, 1)

    def margin(t: Array) -> Array:
        """Positive where `t` is rejected; concave on each side of the estimate."""
        mix = contrast(t, 2)
        sd = safe_sqrt(quadratic_form(covariance, mix))
        return jnp.abs(jumps @ mix) - half_length(jnp.abs(mix) @ max_bias, sd, alpha)

    def rejected(direction: Array) -> Array:
        """The nearer and the farther end of the rejected interval on one side of the estimate."""
        start = jnp.arcsinh(centre / unit)
        end = direction * jnp.maximum(_FARTHEST, jnp.abs(start) + 5)
        fractions = jnp.linspace(0, 1, _SECTIONS + 1)

        def scan(ends: Array) -> tuple[Array, Array]:
            points = ends[0] + (ends[1] - ends[0]) * fractions
            return points, jax.vmap(margin)(unit * jnp.sinh(points))

        def around_peak(_: int, ends: Array) -> Array:
            points, values = scan(ends)
            return points[jnp.clip(jnp.argmax(values) + jnp.array([-1, 1]), 0, _SECTIONS)]

        def around_root(_: int, ends: Array) -> Array:
            points, values = scan(ends)
            first = jnp.argmax((values > 0).at[0].set(False).at[-1].set(True))
            return points[first + jnp.array([-1, 0])]

        peak = lax.fori_loop(0, _ROUNDS, around_peak, jnp.stack([start, end]))[1]
        brackets = jnp.stack([jnp.stack([start, peak]), jnp.stack([end, peak])])
        roots = jax.vmap(lambda ends: lax.fori_loop(0, _ROUNDS, around_root, ends)[0])(brackets)
        near, far = unit * jnp.sinh(roots)
        far = jnp.where(margin(unit * jnp.sinh(end)) > 0, direction * jnp.inf, far)
        exists = margin(unit * jnp.sinh(peak)) > 0
        return jnp.where(exists, jnp.stack([near, far]), direction * jnp.inf)

    (near_below, far_below), (near_above, far_above) = jax.vmap(rejected)(jnp.array([-1.0, 1.0]))
    pieces = jnp.array([[-jnp.inf, far_below], [near_below, near_above], [far_above, jnp.inf]])
    is_empty = jnp.stack([jnp.isinf(far_below), False, jnp.isinf(far_above)])
    return jnp.where(is_empty[:, None], jnp.nan, pieces)
