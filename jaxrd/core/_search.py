"""Global minimisation over one bandwidth, or over one for each side.

Candidates are (d, k). Their bias, variance and value are (k,) if `d` is 1, and (k, k), for every
pair of a left and a right candidate, if `d` is 2.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._arrays import safe_divide, sums
from ._prefix import count_below, take_rows

_KEPT, _SPLIT, _ZOOMS = 8, 4, 8
_SAME_BANDWIDTH = 1e-9
_TILE = 2048


class Objective(NamedTuple):
    curves: Callable[[Array], tuple[Array, Array]]  # candidates to bias and variance
    loss: Callable[[Array, Array], Array]  # which grows with both

    def value(self, bias: Array, variance: Array) -> Array:
        """Infinite for a candidate that failed."""
        value = self.loss(bias, variance)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def __call__(self, h: Array) -> Array:
        return self.value(*self.curves(h))


def _profiles(values: Array) -> Array:
    """Each candidate's best value over the other side's candidates: (d, k)."""
    return values[None] if values.ndim == 1 else jnp.stack([values.min(1), values.min(0)])


def _best(candidates: Array, values: Array) -> Array:
    where = jnp.unravel_index(jnp.argmin(values), values.shape)
    return take_rows(candidates, jnp.stack(where)[:, None])[:, 0]


def best_of(objective: Objective, candidates: Array) -> Array:
    return _best(candidates, objective(candidates))


def _with_next(values: Array, axes: Iterable[int]) -> Array:
    """The smaller of each entry and the next one, along each of `axes`."""
    for axis in axes:
        values = jnp.minimum(values, jnp.roll(values, -1, axis))
    return values


def beam_search(objective: Objective, lower: Array, upper: Array, distance: Array) -> Array:
    """Minimise a piecewise smooth objective between `lower` (d,) and `upper`.

    The criterion has a kink at every row and may have several basins. Each round therefore keeps
    the best few cells of a log grid, wherever they lie, and splits them. The first round judges a
    cell by the lower bias and the lower variance of its two ends, which reveals the narrow dip
    where a clump of rows enters. A last round tries the vertex of a parabola, the nearest rows and
    the limits, where a minimum can sit exactly.
    """
    dtype, span = lower.dtype, jnp.log(upper / lower)[:, None]
    # A kept cell becomes a run of _SPLIT + 1 points, each but the last starting a smaller cell.
    index = np.arange(_KEPT * (_SPLIT + 1), dtype=np.int32)
    parent, part = divmod(index, _SPLIT + 1)
    offsets = (part / _SPLIT).astype(dtype)[None]
    # In float32 the objective's rounding hides finer cells.
    zooms = _ZOOMS if jnp.finfo(dtype).bits == 64 else _ZOOMS - 3

    def bandwidth(points: Array) -> Array:
        return jnp.clip(lower[:, None] * jnp.exp(span * points), lower[:, None], upper)

    def zoom(points: Array, values: Array, width: Array, is_bound: Array) -> tuple[Array, Array]:
        scores = jnp.where(is_bound, values, _with_next(values, [1]))
        scores = jnp.where(part[None] < _SPLIT, scores, jnp.inf)
        mine, theirs = scores[:, :, None], scores[:, None]
        earlier = (index[None] < index[:, None])[None]
        rank = sums(((theirs < mine) | ((theirs == mine) & earlier)).astype(jnp.int32))[0]
        starts = sums(jnp.where(rank[:, None] == parent[None, :, None], points[:, None], 0))[0]
        return starts + width * offsets, bandwidth(starts + width * offsets)

    def finalists(points: Array, values: Array, width: Array, _: Array) -> tuple[Array, Array]:
        best = take_rows(points, jnp.argmin(values, -1)[:, None])
        steps = np.arange(-1, 2, dtype=dtype)[None, :, None]
        matches = jnp.abs((points - best)[:, None] / width - steps) < 0.5
        below, middle, above = jnp.where(matches, values[:, None], jnp.inf).min(-1).T
        shift = safe_divide(below - above, 2 * (below + above - 2 * middle))
        shift = jnp.where(jnp.abs(shift) <= 0.5, shift, 0)[:, None]
        h = bandwidth(jnp.concatenate([best + width * shift, best], -1))
        inside = count_below(
            distance, jnp.broadcast_to(h[:, 1:], (len(distance), 1)), inclusive=True
        )
        around = jnp.clip(jnp.concatenate([inside - 1, inside], -1), 0, distance.shape[1] - 1)
        rows = take_rows(distance, around).reshape(len(lower), -1)
        exact = jnp.concatenate(
            [jnp.broadcast_to(upper, (len(lower), 1)), lower[:, None], rows], -1
        )
        exact = jnp.clip(exact, lower[:, None], upper)
        h = jnp.concatenate([exact, h], -1)
        # Which rows count as inside must not hang on rounding, so near misses become exact.
        is_same = jnp.abs(exact[:, None] - h[..., None]) <= _SAME_BANDWIDTH * h[..., None]
        h = jnp.where(is_same.any(-1), jnp.where(is_same, exact[:, None], jnp.inf).min(-1), h)
        return points, jnp.pad(h, ((0, 0), (0, len(index) - h.shape[1])), mode="edge")

    # The objective appears once in the graph, which halves the time to compile.
    def step(turn: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        points, h, width, _ = state
        is_bound = turn == 0
        values = objective.value(
            *(jnp.where(is_bound, _with_next(v, range(v.ndim)), v) for v in objective.curves(h))
        )
        if values.ndim == 2:  # the last point of a run starts no cell
            is_cell = (part < _SPLIT)[:, None] & (part < _SPLIT)[None]
            values = jnp.where(is_bound & ~is_cell, jnp.inf, values)
        is_last = turn == zooms - 1
        following = lax.cond(is_last, finalists, zoom, points, _profiles(values), width, is_bound)
        return *following, width / _SPLIT, _best(h, values)

    points = jnp.broadcast_to(((parent + offsets) / _KEPT).astype(dtype), (len(lower), len(index)))
    start = (points, bandwidth(points), jnp.asarray(1 / (_KEPT * _SPLIT), dtype), lower)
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
    shrink = size // _KEPT
    spread = jnp.arange(size, dtype=jnp.int32)[None] - size // 2

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, centre, stride = state
        h = _candidates(support, count, centre + stride * spread, lower, upper)
        best = _best(h, objective(h))
        limits = jnp.broadcast_to(best[:, None], centre.shape)
        centre = count_below(support, limits, inclusive=True).astype(jnp.int32) - 1
        return best, centre, jnp.where(stride > 1, (stride + shrink - 1) // shrink, 0)

    stride = (count.max() + size - 1) // size
    centre = jnp.full_like(count, size // 2)[:, None] * stride
    return lax.while_loop(lambda state: state[2] > 0, step, (lower, centre, stride))[0]
