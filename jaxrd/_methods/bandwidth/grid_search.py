"""Global minimisation over one bandwidth, or over one for each side.

Candidates are (d, *fits, k). Their bias, variance and value are (*fits, k) if `d` is 1, and
(*fits, k, k), for every pair of a left and a right candidate, if `d` is 2.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrd._methods.local.layouts import Distances
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array

GRID = 256
_ROUND = 16  # the candidates of one zoom
# How many brackets share each zoom, by precision. In float32 rounding hides the finest zooms.
_BRACKETS = {64: (3, 2, 2, 1, 1), 32: (3, 2, 1)}
_SAME_BANDWIDTH = 1e-9
_STRIDES, _VARIANCE_SLACK = (15, 4), 0.99


class Objective(NamedTuple):
    curves: Callable[[Array], tuple[Array, Array]]  # candidates to bias and variance
    loss: Callable[[Array, Array], Array]  # which grows with both

    def value(self, bias: Array, variance: Array) -> Array:
        """Infinite for a candidate that failed."""
        value = self.loss(bias, variance)
        return backend_of(value).where(value == value, value, np.inf)

    def __call__(self, h: Array) -> Array:
        return self.value(*self.curves(h))


def _profiles(values: Array, d: int) -> Array:
    """Each candidate's best value over the other side's candidates: (d, *fits, k)."""
    return values[None] if d == 1 else backend_of(values).stack([values.min(-1), values.min(-2)])


def best_candidate(candidates: Array, values: Array) -> Array:
    xp, k = backend_of(candidates), candidates.shape[-1]
    if len(candidates) == 1:
        index = xp.smallest_at(values)[None]
    else:
        index = xp.stack(xp.divmod(xp.smallest_at(values.reshape(*values.shape[:-2], k * k)), k))
    return xp.take_rows(candidates, index[..., None])[..., 0]


def as_candidates(by_side: Array, d: int) -> Array:
    """Bandwidths (sides, *fits, k) for each side alone, or all of them for both sides."""
    return (
        by_side if len(by_side) == d else backend_of(by_side).concatenate(list(by_side), -1)[None]
    )


def _with_next(values: Array, d: int) -> Array:
    """The smallest of each entry and the next ones along the axes of candidates."""
    xp = backend_of(values)
    for _ in range(d):
        values = xp.minimum(values, xp.extend(values[..., 1:], 0, 1, xp.inf)).swapaxes(-1, -d)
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
    """The best point, and the best outside its bracket: each (d, *fits, 1)."""
    xp = backend_of(points)
    best = xp.smallest_at(values, points)[..., None]
    others = xp.where(xp.abs(points - best) > spacing, values, xp.inf)
    return best, xp.smallest_at(others, points)[..., None]


class Lattice:
    """Bandwidths from `lower` (d, *fits) to `upper`, numbered from 0 to `end` by even log steps."""

    def __init__(self, lower: Array, upper: Array, size: int) -> None:
        """For a search that starts from `size` evenly spaced points."""
        self._xp = xp = backend_of(lower)
        self._lower, self._upper = lower[..., None], upper[None, ..., None]
        self.zooms = _plan_zooms(_BRACKETS[xp.finfo(lower.dtype).bits])
        self.end = (size - 1) * self.zooms.first_spacing
        self.log_step = xp.log(self._upper / self._lower) * (1 / self.end)

    def bandwidth(self, points: Array) -> Array:
        h = self._lower * self._xp.exp(self.log_step * points.astype(self._lower.dtype))
        return self._xp.clip(h, self._lower, self._upper)

    def finalists(self, points: Array, values: Array, rows: Distances) -> Array:
        """Where the minimum among these consecutive points can sit exactly.

        They are the limits, the two rows before and after the best point, and its `_vertices`.
        """
        xp, h = self._xp, self.bandwidth(_vertices(points, values))
        ranks = rows.count(h[..., -1:])
        ranks = xp.maximum(ranks + xp.arange(-2, 2, dtype=ranks.dtype), 0)
        nearby, zeros = as_candidates(rows.distance_at(ranks), len(h)), 0 * h[..., :1]
        exact = xp.concatenate([self._upper + zeros, self._lower + zeros, nearby], -1)
        exact = xp.clip(exact, self._lower, self._upper)
        # Which rows count as inside must not hang on rounding, so near misses become exact.
        is_near = abs(exact[..., None, :] - h[..., None]) <= _SAME_BANDWIDTH * h[..., None]
        snapped = (is_near * exact[..., None, :]).max(-1)
        return xp.concatenate([exact, xp.where(snapped > 0, snapped, h)], -1)


def grid_search(
    objective: Objective,
    lower: Array,
    upper: Array,
    rows: Distances,
    size: int,
    prunes: bool = False,
) -> Array:
    """Minimise a piecewise smooth objective between `lower` (d, *fits) and `upper`.

    The criterion has a kink at every row and may have several basins, so the search starts from
    a log grid of `size` points. Its bias and variance depend on the design alone, and a batch
    computes them once. Each zoom then fills the brackets around the best few points. A last round
    tries the places where a minimum can sit exactly.

    If the bias grows with one bandwidth, a search that `prunes` skips parts of the grid.
    """
    xp, lattice, d = backend_of(lower), Lattice(lower, upper, size), len(lower)
    *tables, spacing = lattice.zooms
    brackets, offsets, spacings = (xp.asarray(table, xp.int32) for table in tables)
    last_zoom, end, bandwidth = len(spacings) - 1, lattice.end, lattice.bandwidth

    def surround(centres: list[Array], zoom: Array | int) -> tuple[Array, Array]:
        points = centres[0]
        for k, centre in enumerate(centres[1:], 1):
            points = xp.where(brackets[zoom] == k, centre, points)
        points = points + offsets[zoom]
        return points, bandwidth(points)

    def finalists(points: Array, values: Array) -> tuple[Array, Array]:
        h = lattice.finalists(points, values, rows)
        return points, h[..., np.minimum(np.arange(_ROUND), h.shape[-1] - 1)]

    grid = spacing * xp.arange(size, dtype=xp.int32)
    grid = _live_part(objective, lattice, size) if prunes else grid
    bias, variance = objective.curves(bandwidth(grid))
    best, second = _two_best(grid, _profiles(objective.value(bias, variance), d), spacing)
    # The lower bias and the lower variance of a cell's ends reveal the narrow dip where a clump
    # of rows enters.
    hopes = _profiles(objective.value(_with_next(bias, d), _with_next(variance, d)), d)
    is_covered = (grid == best) | (grid == best - spacing)
    is_covered |= (grid == second) | (grid == second - spacing)
    third = xp.smallest_at(xp.where(is_covered, xp.inf, hopes), grid)[..., None]

    # All rounds share one copy of the objective, which takes long to compile.
    def step(turn: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        points, h, _, _ = state
        values = objective(h)
        in_range = xp.where((points >= 0) & (points <= end), _profiles(values, d), xp.inf)
        following = xp.switch(
            (turn >= last_zoom) * 1 + (turn > last_zoom),
            lambda: surround(list(_two_best(points, in_range, spacings[turn])), turn + 1),
            lambda: finalists(points, in_range),
            lambda: (points, h),
        )
        return *following, h, values

    points, h = surround([best, second, third], 0)
    start: tuple[Array, ...] = (
        points,
        h,
        h,
        xp.zeros((*h.shape[1:], *[_ROUND] * (d - 1)), h.dtype),
    )
    return best_candidate(*xp.fori_loop(0, last_zoom + 2, step, start)[2:])


def _live_part(objective: Objective, lattice: Lattice, size: int) -> Array:
    """For each fit, consecutive points of the grid among which its minimum must lie.

    Between two points the bias is at least that at the first, and the variance about the lower of
    theirs. A cell where even that is worse than the best point so far cannot hold the minimum.
    """
    spacing, first, width = lattice.zooms.first_spacing, np.zeros(1, int), size - 1
    for stride in _STRIDES:
        places = np.minimum(first + np.arange(0, width + stride, stride), size - 1)
        bias, variance = objective.curves(lattice.bandwidth(spacing * places))
        least = objective.value(bias, variance).min(-1, keepdims=True)
        lowest = _VARIANCE_SLACK * np.minimum(variance[..., 1:], variance[..., :-1])
        hopes = objective.value(np.minimum(bias[..., 1:], bias[..., :-1]), lowest)
        is_live = hopes <= least
        first = np.where(is_live, places[..., :-1], size).min(-1, keepdims=True)
        width = max(int((np.where(is_live, places[..., 1:], 0) - first).max()), _ROUND // 2)
        first = np.minimum(first, size - 1 - width)
    return (spacing * (first + np.arange(width + 1)))[None]


def _vertices(points: Array, values: Array) -> Array:
    """The best of consecutive points, and where a parabola or a V through the nearest ends."""
    xp = backend_of(points)
    at = xp.smallest_at(values)[..., None]
    nearby = at + xp.arange(-2, 3, dtype=at.dtype)
    around = xp.take_rows(values, xp.clip(nearby, 0, values.shape[-1] - 1))
    slopes = around[..., 1:] - around[..., :-1]
    far_left, left, right, far_right = (slopes[..., k : k + 1] for k in range(4))
    rises = xp.concatenate([left + right, far_left - left, far_right - right, 0 * left], -1)
    runs = xp.concatenate([2 * (left - right), right - far_left, far_right - left, left], -1)
    shift = safe_divide(rises, runs)
    return xp.take_rows(points, at).astype(values.dtype) + xp.where(xp.abs(shift) <= 1, shift, 0)
