"""Sums of powers over any run of sorted points, from two look-ups and with no subtraction.

A difference of running sums loses every digit when the run is short and far from their origin.
A disjoint sparse table avoids that. It halves the points again and again, and sums outward from
each split. Every run straddles exactly one split, so it is the sum of two entries, and its powers
are taken about a point inside it.
"""

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array


class RangeMoments:
    """`Σ factor * (x - origin)**k` over runs of `x`, from each point's `own` sums about itself.

    `x` is finite and ascending, and its length is a power of two. `own` is (powers, points).
    """

    def __init__(self, x: Array, own: Array) -> None:
        xp = backend_of(x)
        index = xp.arange(len(x), dtype=xp.int32)

        # `heads` sum from a block's start to each point, about that start. `tails` sum from each
        # point to the block's end, about the next block's start.
        def double(state: tuple[Array, Array], half: Array) -> tuple[tuple[Array, Array], Array]:
            heads, tails = state
            start = index & -(2 * half)
            middle, end = start + half, xp.minimum(start + 2 * half, len(x) - 1)
            is_late = index >= middle
            outward = xp.where(is_late, heads, tails)
            longer = poly.shift(outward, x[middle] - xp.where(is_late, x[start], x[end]))
            heads = xp.where(is_late, longer + heads.take(middle - 1, 1), heads)
            return (heads, xp.where(is_late, tails, longer + tails.take(middle, 1))), outward

        halves = 1 << xp.arange(len(x).bit_length() - 1, dtype=xp.int32)
        tails = poly.shift(own, -xp.diff(x, append=x[-1:]))
        levels = xp.scan(double, (own, tails), halves)[1]
        # A run of one point has its own level, and the entry after that level holds nothing.
        table = xp.concatenate([own[None], levels]).swapaxes(0, 1).reshape(len(own), -1)
        self._x, self._table = x, xp.extend(table, 0, 1)

    def between(self, first: Array, last: Array) -> tuple[Array, Array]:
        """The origins, and the sums by power, over points `first` to `last` inclusive."""
        xp, size, nothing = backend_of(first), len(self._x), self._table.shape[1] - 1
        is_empty, is_single = first > last, first >= last
        first, last = (xp.clip(end, 0, size - 1) for end in (first, last))
        level = xp.frexp((first ^ last).astype(self._x.dtype))[1]
        sums = self._table.take(xp.where(is_empty, nothing, level * size + first), 1)
        sums = sums + self._table.take(xp.where(is_single, nothing, level * size + last), 1)
        shift = xp.maximum(level - 1, 0)
        return self._x[last >> shift << shift], sums
