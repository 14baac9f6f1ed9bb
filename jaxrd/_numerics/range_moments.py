"""Sums of powers over any run of sorted points, from two look-ups and with no subtraction.

A difference of running sums loses every digit when the run is short and far from their origin.
A disjoint sparse table avoids that. It halves the points again and again, and sums outward from
each split. Every run straddles exactly one split, so it is the sum of two entries, and its powers
are taken about a point inside it.
"""

import itertools
from collections.abc import Sequence

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array


class RangeMoments:
    """`Σ factor * (x - origin)**k` over runs of `x`, for several (factor, highest k) terms.

    `x` is finite and ascending, and its length is a power of two.
    """

    def __init__(self, x: Array, terms: Sequence[tuple[Array, int]]) -> None:
        xp = backend_of(x)
        self._x = x
        self._degrees = [degree for _, degree in terms]
        index = xp.arange(len(x), dtype=xp.int32)
        own = self._join([[factor] + [xp.zeros_like(x)] * degree for factor, degree in terms])

        def moved(table: Array, offset: Array) -> Array:
            return self._join([poly.shift(moments, offset) for moments in self._split(table)])

        # `heads` sum from a block's start to each point, about that start. `tails` sum from each
        # point to the block's end, about the next block's start.
        def double(state: tuple[Array, Array], half: Array) -> tuple[tuple[Array, Array], Array]:
            heads, tails = state
            start = index & -(2 * half)
            middle, end = start + half, xp.minimum(start + 2 * half, len(x) - 1)
            is_late = (index >= middle)[:, None]
            longer_heads = moved(heads, x[middle] - x[start]) + heads[middle - 1]
            longer_tails = moved(tails, x[middle] - x[end]) + tails[middle]
            state = xp.where(is_late, longer_heads, heads), xp.where(is_late, tails, longer_tails)
            return state, xp.where(is_late, heads, tails)

        halves = 1 << xp.arange(len(x).bit_length() - 1, dtype=xp.int32)
        tails = moved(own, -xp.diff(x, append=x[-1:]))
        self._own = own
        self._table = xp.scan(double, (own, tails), halves)[1]

    def between(self, first: Array, last: Array) -> tuple[Array, list[list[Array]]]:
        """The origins, and each term's sums by power, over points `first` to `last` inclusive."""
        xp = backend_of(first)
        is_empty = (first > last)[:, None]
        first, last = (xp.clip(end, 0, len(self._x) - 1) for end in (first, last))
        level = xp.maximum(xp.frexp((first ^ last).astype(self._x.dtype))[1] - 1, 0)
        several = self._table[level, first] + self._table[level, last]
        sums = xp.where((first == last)[:, None], self._own[last], several)
        return self._x[last >> level << level], self._split(xp.where(is_empty, 0, sums))

    @staticmethod
    def _join(terms: list[list[Array]]) -> Array:
        return backend_of(terms).stack([moment for term in terms for moment in term], -1)

    def _split(self, table: Array) -> list[list[Array]]:
        columns = (table[..., k] for k in itertools.count())
        return [[next(columns) for _ in range(degree + 1)] for degree in self._degrees]
