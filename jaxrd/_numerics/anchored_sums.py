"""Sums of powers over a window that slides along sorted points, from one look-up each.

These are differences of running sums, which keep most digits because powers are taken about an
anchor near the window. Cells of two widths lie in two staggered tilings, so any window up to one
width long is inside a cell of one of them. Only NumPy can build each width when it is first needed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.products import totals_before
from jaxrd._numerics.types import Floats, Indices

_RATIO, _TILE, _SLOTS_A_POINT = 8.0, 8192, 4


class _Table(NamedTuple):
    totals: Floats  # (terms, tilings * points)
    start: Indices  # of each point's tiling in the totals
    through: Floats  # the totals up to each point itself
    position: Floats  # of each point about its anchor
    rounding: float  # how far off a window's sum of the first factor may be


class AnchoredSums:
    """Of each `(factor, degree)`, over the points just beyond each of the first `count` of `x`."""

    def __init__(self, x: Floats, terms: list[tuple[Floats, int]], count: int) -> None:
        self._x, self._terms, self._count = x, terms, count
        self._scale = _SLOTS_A_POINT * len(x) / x[-1]
        self._before_slot = totals_before(np.bincount(self._slots(x)).astype(float)).astype(np.intp)
        self._ended = np.append(x, np.inf)
        self._tables: dict[float, _Table] = {}

    def _slots(self, values: Floats) -> Indices:
        return (values * self._scale).astype(np.intp)

    def _count_through(self, limits: Floats) -> Indices:
        """Like `searchsorted`, but most limits have at most one point before them in their slot."""
        count = self._before_slot.take(self._slots(np.minimum(limits, self._x[-1])))
        count += self._ended.take(count) <= limits
        crowded = np.flatnonzero(self._ended.take(count) <= limits)
        count[crowded] = self._x.searchsorted(limits[crowded], "right")
        return count

    def _table(self, width: float) -> _Table:
        stop = self._x.searchsorted(self._x[self._count - 1] + width) + 1
        x, own = self._x[:stop], np.arange(self._count)
        cell = (x / width).astype(np.int64)
        tilings = np.arange(1 + (cell[self._count - 1] > 0))[:, None]
        position = x - (cell - ((cell - tilings) & 1) + 0.5) * width
        terms = np.empty((sum(degree + 1 for _, degree in self._terms), *position.shape))
        rows = iter(terms)
        for factor, degree in self._terms:
            for power in poly.powers(position, degree, factor[: len(x)]):
                next(rows)[...] = power
        totals, tiling = totals_before(terms).reshape(len(terms), -1), cell[own] & 1
        start, rounding = tiling * (len(x) + 1), np.finfo(float).eps * totals[0, len(x)]
        through = totals.take(start + own + 1, 1)
        return _Table(totals, start, through, position[tiling, own], rounding)

    def within(self, h: float) -> Iterator[tuple[slice, Floats, Floats, float]]:
        """By tile: the points, their positions, their windows' sums, and a square's rounding."""
        x = self._x
        width = x[-1] * _RATIO ** np.ceil(np.log(min(h / x[-1], 1)) / np.log(_RATIO)) * 1.01
        if width not in self._tables:
            self._tables[width] = self._table(width)
        totals, start, through, position, rounding = self._tables[width]
        for first in range(0, self._count, _TILE):
            tile = slice(first, min(first + _TILE, self._count))
            sums = totals.take(self._count_through(x[tile] + h) + start[tile], 1, mode="clip")
            sums -= through[:, tile]
            yield tile, position[tile], sums, rounding * width**2
