"""Minimisation of a criterion that jumps where a row enters the window."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrd._methods.bandwidth.grid_search import Objective, best_candidate
from jaxrd._numerics.running_sums import count_below, take_rows

_TILE = 2048
_KEPT = 8  # of a zoom's support points, which the next zoom spans


def _support(distance: Array) -> tuple[Array, Array]:
    """Each side's distinct distances, ascending and padded with infinity, and their number."""
    is_new = distance > jnp.pad(distance[:, :-1], ((0, 0), (1, 0)), constant_values=-jnp.inf)
    place = jnp.cumsum(is_new, -1, dtype=jnp.int32) - 1
    support = jax.vmap(lambda d, i: jnp.full_like(d, jnp.inf).at[i].min(d))(distance, place)
    return support, jnp.isfinite(support).sum(-1, dtype=jnp.int32)


def _candidates(support: Array, count: Array, index: Array, lower: Array, upper: Array) -> Array:
    h = take_rows(support, jnp.clip(index, 0, count[:, None] - 1))
    return jnp.clip(h.reshape(len(lower), -1), lower[:, None], upper)


def scan_support(objective: Objective, lower: Array, upper: Array, distance: Array) -> Array:
    """Minimise a step function of one bandwidth by trying every support point."""
    support, count = _support(distance)
    tile = min(_TILE, distance.shape[1])

    def step(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        index = turn * tile + jnp.arange(tile, dtype=jnp.int32)[None]
        h = _candidates(support, count, index, lower, upper)
        values = objective(h)
        better = values.min() < state[1]
        return jnp.where(better, best_candidate(h, values), state[0]), jnp.minimum(
            values.min(), state[1]
        )

    start = (lower, jnp.asarray(jnp.inf, lower.dtype))
    return lax.fori_loop(jnp.int32(0), (count.max() + tile - 1) // tile, step, start)[0]


def zoom_support(
    objective: Objective, lower: Array, upper: Array, distance: Array, size: int
) -> Array:
    """Minimise a step function that is too costly to try everywhere.

    Tries `size` evenly spread support points a side, then ever denser ones around the best. With
    no more than `size` support points on a side, that is all of them.
    """
    support, count = _support(distance)
    shrink = size // _KEPT
    spread = jnp.arange(size, dtype=jnp.int32)[None] - size // 2

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, centre, stride = state
        h = _candidates(support, count, centre + stride * spread, lower, upper)
        best = best_candidate(h, objective(h))
        limits = jnp.broadcast_to(best[:, None], centre.shape)
        centre = count_below(support, limits, inclusive=True).astype(jnp.int32) - 1
        return best, centre, jnp.where(stride > 1, (stride + shrink - 1) // shrink, 0)

    stride = (count.max() + size - 1) // size
    centre = jnp.full_like(count, size // 2)[:, None] * stride
    return lax.while_loop(lambda state: state[2] > 0, step, (lower, centre, stride))[0]
