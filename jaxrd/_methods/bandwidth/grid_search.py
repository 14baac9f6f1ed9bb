"""Global minimisation over one bandwidth, or over one for each side.

Candidates are (d, k). Their bias, variance and value are (k,) if `d` is 1, and (k, k), for every
pair of a left and a right candidate, if `d` is 2.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import count_below, number_distinct
from jaxrd._numerics.types import Array

_ROUND = 16  # the candidates of one zoom
# How many brackets share each zoom, by precision. In float32 rounding hides the finest zooms.
_BRACKETS = {64: (3, 2, 2, 1, 1), 32: (3, 2, 1)}
_SAME_BANDWIDTH = 1e-9


class Objective(NamedTuple):
    curves: Callable[[Array], tuple[Array, Array]]  # candidates to bias and variance
    loss: Callable[[Array, Array], Array]  # which grows with both

    def value(self, bias: Array, variance: Array) -> Array:
        """Infinite for a candidate that failed."""
        value = self.loss(bias, variance)
        return backend_of(value).where(value == value, value, np.inf)

    def __call__(self, h: Array) -> Array:
        return self.value(*self.curves(h))


def _profiles(values: Array) -> Array:
    """Each candidate's best value over the other side's candidates: (d, k)."""
    return (
        values[None]
        if values.ndim == 1
        else backend_of(values).stack([values.min(1), values.min(0)])
    )


def best_candidate(candidates: Array, values: Array) -> Array:
    xp = backend_of(candidates)
    where = xp.smallest_at(values.ravel())
    index = where[None] if values.ndim == 1 else xp.stack(xp.divmod(where, len(values)))
    return xp.take_rows(candidates, index[:, None])[:, 0]


def _with_next(values: Array) -> Array:
    """The smallest of each entry and the next ones along every axis."""
    xp = backend_of(values)
    for _ in range(values.ndim):
        values = xp.minimum(values, xp.extend(values[..., 1:], 0, 1, xp.inf)).T
    return values


class _Zooms(NamedTuple):
    """Where each zoom puts its candidates, on a lattice of whole numbers."""

    bracket: Array  # (zooms, _ROUND): whose centre a candidate surrounds
    offset: Array  # (zooms, _ROUND)
    spacing: Array  # (zooms,)
    first_spacing: int


@functools.cache
def _plan_zooms(brackets: tuple[int, ...]) -> _Zooms:
    # A bracket spans two cells, and its candidates are the inner ends of smaller ones.
    splits = [(_ROUND // count + 1) // 2 for count in brackets]
    each, counts = 2 * np.array(splits)[:, None] - 1, np.array(brackets)[:, None]
    splits[-1] -= 3  # so that two candidates lie beyond any point of the last bracket
    spacing = np.array([math.prod(splits[k + 1 :]) for k in range(len(splits))])
    bracket, place = divmod(np.minimum(np.arange(_ROUND), counts * each - 1), each)
    offset = (place - each // 2) * spacing[:, None]
    return _Zooms(bracket, offset, spacing, math.prod(splits))


def _two_best(points: Array, values: Array, spacing: Array | int) -> tuple[Array, Array]:
    """The best point, and the best outside its bracket: each (d, 1)."""
    xp = backend_of(points)
    best = xp.smallest_at(values, points)[:, None]
    others = xp.where(xp.abs(points - best) > spacing, values, xp.inf)
    return best, xp.smallest_at(others, points)[:, None]


def grid_search(
    objective: Objective, lower: Array, upper: Array, distance: Array, size: int
) -> Array:
    """Minimise a piecewise smooth objective between `lower` (d,) and `upper`.

    The criterion has a kink at every row and may have several basins, so the search starts from
    a log grid of `size` points. Its bias and variance depend on the design alone, and a batch
    computes them once. Each zoom then fills the brackets around the best few points. A last round
    tries the places where a minimum can sit exactly.
    """
    xp = backend_of(lower)
    dtype = lower.dtype
    *tables, spacing = _plan_zooms(_BRACKETS[xp.finfo(dtype).bits])
    brackets, offsets, spacings = (xp.asarray(table, xp.int32) for table in tables)
    last_zoom = len(spacings) - 1
    end = (size - 1) * spacing
    log_step = xp.log(upper / lower)[:, None] * (1 / end)

    def bandwidth(points: Array) -> Array:
        h = lower[:, None] * xp.exp(log_step * points.astype(dtype))
        return xp.clip(h, lower[:, None], upper)

    def surround(centres: list[Array], zoom: Array | int) -> tuple[Array, Array]:
        points = centres[0]
        for k, centre in enumerate(centres[1:], 1):
            points = xp.where(brackets[zoom][None] == k, centre, points)
        points = points + offsets[zoom][None]
        return points, bandwidth(points)

    def finalists(points: Array, values: Array) -> tuple[Array, Array]:
        h = _with_exact(bandwidth(_vertices(points, values)), lower, upper, distance)
        return points, h[:, np.minimum(np.arange(_ROUND), h.shape[1] - 1)]

    grid = xp.broadcast_to(spacing * xp.arange(size, dtype=xp.int32), (len(lower), size))
    bias, variance = objective.curves(bandwidth(grid))
    best, second = _two_best(grid, _profiles(objective.value(bias, variance)), spacing)
    # The lower bias and the lower variance of a cell's ends reveal the narrow dip where a clump
    # of rows enters.
    hopes = _profiles(objective.value(_with_next(bias), _with_next(variance)))
    is_covered = (grid == best) | (grid == best - spacing)
    is_covered |= (grid == second) | (grid == second - spacing)
    third = xp.smallest_at(xp.where(is_covered, xp.inf, hopes), grid)[:, None]

    # All rounds share one copy of the objective, which takes long to compile.
    def step(turn: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        points, h, _, _ = state
        values = objective(h)
        in_range = xp.where((points >= 0) & (points <= end), _profiles(values), xp.inf)
        following = xp.switch(
            (turn >= last_zoom) * 1 + (turn > last_zoom),
            lambda: surround(list(_two_best(points, in_range, spacings[turn])), turn + 1),
            lambda: finalists(points, in_range),
            lambda: (points, h),
        )
        return *following, h, values

    points, h = surround([best, second, third], 0)
    start: tuple[Array, ...] = (points, h, h, xp.zeros((_ROUND,) * len(lower), dtype))
    return best_candidate(*xp.fori_loop(0, last_zoom + 2, step, start)[2:])


def _vertices(points: Array, values: Array) -> Array:
    """The best of consecutive points, and where a parabola or a V through the nearest ends."""
    xp = backend_of(points)
    at = xp.smallest_at(values)[:, None]
    nearby = at + xp.arange(-2, 3, dtype=at.dtype)[None]
    slopes = xp.diff(xp.take_rows(values, xp.clip(nearby, 0, _ROUND - 1)))
    far_left, left, right, far_right = slopes.T[..., None]
    shifts = [
        safe_divide(left + right, 2 * (left - right)),
        safe_divide(far_left - left, right - far_left),
        safe_divide(far_right - right, far_right - left),
    ]
    shift = xp.concatenate([*shifts, xp.zeros_like(left)], -1)
    return xp.take_rows(points, at).astype(values.dtype) + xp.where(xp.abs(shift) <= 1, shift, 0)


def _with_exact(h: Array, lower: Array, upper: Array, distance: Array) -> Array:
    """The limits, the two rows before and after the last of `h`, and then `h`."""
    xp = backend_of(h)
    inside = count_below(distance, xp.broadcast_to(h[:, -1:], (len(distance), 1)), inclusive=True)
    around = xp.clip(inside + xp.arange(-2, 2, dtype=inside.dtype)[None], 0, distance.shape[1] - 1)
    rows = xp.take_rows(distance, around).reshape(len(lower), -1)
    exact = xp.concatenate([xp.broadcast_to(upper, (len(lower), 1)), lower[:, None], rows], -1)
    exact = xp.clip(exact, lower[:, None], upper)
    # Which rows count as inside must not hang on rounding, so near misses become exact.
    is_near = abs(exact[:, None] - h[..., None]) <= _SAME_BANDWIDTH * h[..., None]
    h = xp.where(is_near.any(-1), xp.where(is_near, exact[:, None], 0).max(-1), h)
    return xp.concatenate([exact, h], -1)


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
