"""Minimisation of a criterion that jumps where a row enters the window."""

from jaxrd._methods.bandwidth.grid_search import Objective, best_candidate
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import count_below, number_distinct
from jaxrd._numerics.types import Array

_TILE = 2048
_KEPT = 8  # of a zoom's support points, which the next zoom spans


def _support(distance: Array) -> tuple[Array, Array]:
    """Each side's distinct distances, ascending and padded with infinity, and their number."""
    xp = backend_of(distance)
    support = xp.distinct(distance, number_distinct(distance), distance.shape[1])
    return support, xp.isfinite(support).sum(-1, dtype=xp.int32)


def _candidates(support: Array, count: Array, index: Array, lower: Array, upper: Array) -> Array:
    xp = backend_of(support)
    h = xp.take_rows(support, xp.clip(index, 0, count[:, None] - 1))
    return xp.clip(h.reshape(len(lower), -1), lower[:, None], upper)


def scan_support(objective: Objective, lower: Array, upper: Array, distance: Array) -> Array:
    """Minimise a step function of one bandwidth by trying every support point."""
    xp = backend_of(lower)
    support, count = _support(distance)
    tile = min(_TILE, distance.shape[1])

    def step(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        index = turn * tile + xp.arange(tile, dtype=xp.int32)[None]
        h = _candidates(support, count, index, lower, upper)
        values = objective(h)
        better = values.min() < state[1]
        return xp.where(better, best_candidate(h, values), state[0]), xp.minimum(
            values.min(), state[1]
        )

    start = (lower, xp.asarray(xp.inf, lower.dtype))
    return xp.fori_loop(0, (count.max() + tile - 1) // tile, step, start)[0]


def zoom_support(
    objective: Objective, lower: Array, upper: Array, distance: Array, size: int
) -> Array:
    """Minimise a step function that is too costly to try everywhere.

    Tries `size` evenly spread support points a side, then ever denser ones around the best. With
    no more than `size` support points on a side, that is all of them.
    """
    xp = backend_of(lower)
    support, count = _support(distance)
    shrink = size // _KEPT
    spread = xp.arange(size, dtype=xp.int32)[None] - size // 2

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, centre, stride = state
        h = _candidates(support, count, centre + stride * spread, lower, upper)
        best = best_candidate(h, objective(h))
        limits = xp.broadcast_to(best[:, None], centre.shape)
        centre = count_below(support, limits, inclusive=True).astype(xp.int32) - 1
        return best, centre, xp.where(stride > 1, (stride + shrink - 1) // shrink, 0)

    stride = (count.max() + size - 1) // size
    centre = xp.full_like(count, size // 2)[:, None] * stride
    return xp.while_loop(lambda state: state[2] > 0, step, (lower, centre, stride))[0]
