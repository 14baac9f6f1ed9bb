"""Global minimisation over one bandwidth, or over one for each side.

An objective maps (d, k) candidates to their values: (k,) if `d` is 1, and (k, k) for every pair
of a left and a right candidate if `d` is 2. A failed candidate has the value infinity.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._arrays import safe_divide, sums
from ._prefix import count_below, take_rows

Objective = Callable[[Array], Array]

_KEPT, _SPLIT, _ZOOMS = 8, 4, 8
_CANDIDATES = _KEPT * _SPLIT
_TILE = 2048


def _profiles(values: Array) -> Array:
    """Each candidate's best value over the other side's candidates: (d, k)."""
    return values[None] if values.ndim == 1 else jnp.stack([values.min(1), values.min(0)])


def _best(candidates: Array, values: Array) -> Array:
    where = jnp.unravel_index(jnp.argmin(values), values.shape)
    return take_rows(candidates, jnp.stack(where)[:, None])[:, 0]


def beam_search(objective: Objective, lower: Array, upper: Array, distance: Array) -> Array:
    """Minimise a piecewise smooth objective between `lower` (d,) and `upper`.

    The criterion has a kink at every row and may have several basins. Each round therefore keeps
    the best few cells of a log grid, wherever they lie, and splits them. A last round tries the
    vertex of a parabola, the nearest rows and the limits, where a minimum can sit exactly.
    """
    dtype, span = lower.dtype, jnp.log(upper / lower)[:, None]
    index = jnp.arange(_CANDIDATES)
    offsets = (((index % _SPLIT) + 0.5) / _SPLIT - 0.5).astype(dtype)[None]
    # In float32 the objective's rounding hides finer cells.
    zooms = _ZOOMS if jnp.finfo(dtype).bits == 64 else _ZOOMS // 2

    def bandwidth(cells: Array) -> Array:
        return jnp.clip(lower[:, None] * jnp.exp(span * cells), lower[:, None], upper)

    def zoom(cells: Array, values: Array, width: Array) -> tuple[Array, Array]:
        mine, theirs = values[:, :, None], values[:, None]
        earlier = (index[None] < index[:, None])[None]
        rank = sums(((theirs < mine) | ((theirs == mine) & earlier)).astype(jnp.int32))[0]
        is_parent = rank[:, None] == (index // _SPLIT)[None, :, None]
        cells = sums(jnp.where(is_parent, cells[:, None], 0))[0] + width * offsets
        return cells, bandwidth(cells)

    def finalists(cells: Array, values: Array, width: Array) -> tuple[Array, Array]:
        best = take_rows(cells, jnp.argmin(values, -1)[:, None])
        steps = jnp.arange(-1, 2, dtype=dtype)[None, :, None]
        matches = jnp.abs((cells - best)[:, None] / width - steps) < 0.5
        below, middle, above = jnp.where(matches, values[:, None], jnp.inf).min(-1).T
        shift = safe_divide(below - above, 2 * (below + above - 2 * middle))
        shift = jnp.where(jnp.abs(shift) <= 0.5, shift, 0)[:, None]
        h = bandwidth(jnp.concatenate([best + width * shift, best], -1))
        rows = distance.reshape(len(lower), -1)
        inner = jnp.where(rows <= h[:, 1:], rows, 0).max(-1)
        outer = jnp.where(rows > h[:, 1:], rows, jnp.inf).min(-1)
        exact = jnp.stack([jnp.broadcast_to(upper, lower.shape), lower, inner, outer], -1)
        h = jnp.concatenate([jnp.clip(exact, lower[:, None], upper), h], -1)
        return cells, jnp.pad(h, ((0, 0), (0, _CANDIDATES - h.shape[1])), mode="edge")

    # The objective appears once in the graph, which halves the time to compile.
    def step(turn: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        cells, h, width, _ = state
        values = objective(h)
        following = lax.cond(turn == zooms - 1, finalists, zoom, cells, _profiles(values), width)
        return *following, width / _SPLIT, _best(h, values)

    cells = jnp.broadcast_to(((index + 0.5) / _CANDIDATES).astype(dtype), (len(lower), _CANDIDATES))
    start = (cells, bandwidth(cells), jnp.asarray(1 / _CANDIDATES, dtype), lower)
    return lax.fori_loop(0, zooms + 1, step, start)[-1]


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
        return jnp.where(better, _best(h, values), state[0]), jnp.minimum(values.min(), state[1])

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
    spread = jnp.arange(size, dtype=jnp.int32)[None] - size // 2

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, centre, stride = state
        h = _candidates(support, count, centre + stride * spread, lower, upper)
        best = _best(h, objective(h))
        limits = jnp.broadcast_to(best[:, None], centre.shape)
        centre = count_below(support, limits, inclusive=True).astype(jnp.int32) - 1
        return best, centre, jnp.where(stride > 1, (stride + _SPLIT - 1) // _SPLIT, 0)

    stride = (count.max() + size - 1) // size
    centre = jnp.full_like(count, size // 2)[:, None] * stride
    return lax.while_loop(lambda state: state[2] > 0, step, (lower, centre, stride))[0]
