"""Sums of powers inside any bandwidth of many cutoffs, from one sorted line of rows.

No cutoff has its own copy of the rows. A window is the rest of the cutoff's block, a run of whole
blocks from `RangeMoments`, and a partial block.
"""

from typing import NamedTuple

import numpy as np

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.range_moments import RangeMoments
from jaxrd._numerics.running_sums import Queries, Sums, Terms, Values, count_below, cut
from jaxrd._numerics.types import Array, Scalar, tree_map

_OUTWARD = np.array([-1, 1]).reshape(2, 1, 1)


def block_length(rows: int) -> int:
    """For few queries. A line has a multiple of this many rows."""
    return 1 << max(4, rows.bit_length() // 2 - 1)


class Runs(NamedTuple):
    """The two sides of each cutoff, as (sides or 1, fits, 1)."""

    cutoff: Array
    start: Array  # the nearest row
    size: Array

    def rows(self, ranks: Array) -> Array:
        """The places on the line of each side's rows. Past its end, that of its last row."""
        return self.start + _OUTWARD * backend_of(ranks).minimum(ranks, self.size - 1)

    def distance_at(self, x: Array, ranks: Array) -> Array:
        distance = abs(x.take(self.rows(ranks), mode="clip") - self.cutoff)
        return backend_of(x).where(ranks < self.size, distance, np.inf)

    def within(self, x: Array, h: Array) -> Array:
        """How many rows lie within `h`. Distances decide: `cutoff + h` may round either way."""
        xp, cutoff = backend_of(x), _OUTWARD * self.cutoff
        h = xp.minimum(h, np.finfo(h.dtype).max / 4)
        # The farthest score whose distance rounds to `h` or less is among four adjacent floats.
        farthest = _next((cutoff + h) + (_next(h) - h) / 2)
        for _ in range(3):
            farthest = _next(farthest, -1.0 * (farthest - cutoff > h))
        limits = _OUTWARD * _next(xp.maximum(farthest, cutoff), 1.0 * (_OUTWARD < 0))
        ends = count_below(x.reshape(1, -1), limits.reshape(1, -1), inclusive=True)
        ranks = _OUTWARD * (ends.reshape(limits.shape) - (self.start + (_OUTWARD < 0)))
        return xp.clip(ranks, 0, self.size)


def _next(values: Array, direction: Scalar = 1.0) -> Array:
    """The float above each, or below, or itself. This is several times quicker than `nextafter`."""
    kind = np.finfo(values.dtype)
    return values + direction * (abs(values) * (0.51 * kind.eps) + kind.tiny)


class LineSums:
    """Like `PowerSums`. `x`, padded with infinity, and the values' rows are (1, 1, rows)."""

    def __init__(
        self,
        x: Array,
        runs: Runs,
        unit: Array,
        values: Values,
        terms: Terms,
        windowed: Terms | None,
        queries: Queries,
    ) -> None:
        self._xp = xp = backend_of(x)
        self._runs, self._line = runs, x.ravel()
        self._terms, self._windowed = terms, terms if windowed is None else windowed
        length, present = block_length(x.size) // (1 if queries == "few" else 4), x < np.inf
        # A power of two, as a unit, leaves the differences between these exact.
        x = xp.where(present, x, xp.where(present, x, x[..., :1]).max()) * (1 / unit)
        self._x = cut(x, length)
        self._values = values.used_in(terms).cut(length)
        self._nearest = x.take(runs.start)

        def of_blocks(x: Array, present: Array, values: Values) -> Sums:
            return values.power_sums((x - x[..., :1]) * present, present, terms)

        own = xp.in_pieces(of_blocks, -2, self._x, cut(present, length), self._values)
        first = self._x[0, 0, :, 0]
        spare = (1 << max(1, (len(first) - 1).bit_length())) - len(first)
        first = xp.concatenate([first, xp.repeat(first[-1:], spare)])
        self._table = RangeMoments(first, [xp.extend(own[f][:, 0, 0], 0, spare) for f in terms])
        self._lead = self._in_block(runs.start // length, runs.size, terms)

    def within(self, h: Array, terms: Terms | None = None) -> Sums:
        return self._nearest_rows(self._runs.within(self._line, h), terms or self._windowed)

    def overall(self) -> Sums:
        return {f: v[..., 0] for f, v in self._nearest_rows(self._runs.size, self._terms).items()}

    def _nearest_rows(self, count: Array, terms: Terms) -> Sums:
        xp, runs, length = self._xp, self._runs, self._x.shape[-1]
        own, last = runs.start // length, runs.rows(xp.maximum(count - 1, 0)) // length
        rest = self._in_block(last, count, terms)
        ends = xp.minimum(own, last) + 1, xp.maximum(own, last) - 1
        places = {list(self._terms).index(factor): degree for factor, degree in terms.items()}
        sums, (origin, whole) = {}, self._table.between(*ends, places)
        for (factor, degree), between in zip(terms.items(), whole, strict=True):
            between = poly.shift(between, origin - self._nearest)
            signs = _OUTWARD ** np.arange(degree + 1).reshape(-1, 1, 1, 1)
            lead = (own != last) * self._lead[factor][: degree + 1]
            sums[factor] = signs * (between + rest[factor] + lead)
        return sums

    def _in_block(self, block: Array, count: Array, terms: Terms) -> Sums:
        """Signed sums over those of each side's nearest `count` rows that lie in its `block`."""
        xp, length = self._xp, self._x.shape[-1]
        nearest = self._runs.start - block * length
        farthest = nearest + _OUTWARD * (count - 1)
        is_left = _OUTWARD < 0
        low, high = xp.where(is_left, farthest, nearest), xp.where(is_left, nearest, farthest)
        low, high = (
            xp.clip(limit, 0, length)[..., None] for limit in (low, xp.maximum(low, high + 1))
        )
        lines = block.reshape(1, 1, -1)
        x, values = xp.take_rows(self._x, lines), self._values.used_in(terms).at(lines)

        def sums(
            block_x: Array, nearest: Array, low: Array, high: Array, rows: dict[str, Array]
        ) -> Sums:
            inside = xp.between(low, high, length)
            position = (block_x - nearest) * inside
            return values._replace(rows=rows).power_sums(position, inside, terms)

        x, rows = tree_map(lambda v: v.reshape(*block.shape, length), (x, values.rows))
        return xp.in_pieces(sums, -3, x, self._nearest[..., None], low, high, rows)
