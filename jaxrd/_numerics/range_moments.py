"""Sums of powers over any run of sorted points, from two look-ups and with no subtraction.

A difference of running sums loses every digit when the run is short and far from their origin.
A disjoint sparse table avoids that. It halves the points again and again, and sums outward from
each split. Every run straddles exactly one split, so it is the sum of two entries, and its powers
are taken about a point inside it.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from jaxrd._numerics import polynomial as poly


class RangeMoments:
    """`Σ factor * (x - origin)**k` over runs of `x`, for several (factor, highest k) terms.

    `x` is finite and ascending, and its length is a power of two.
    """

    def __init__(self, x: Array, terms: Sequence[tuple[Array, int]]) -> None:
        self._x = x
        self._degrees = [degree for _, degree in terms]
        index = jnp.arange(len(x), dtype=jnp.int32)
        own = self._join([[factor] + [jnp.zeros_like(x)] * degree for factor, degree in terms])

        def moved(table: Array, offset: Array) -> Array:
            return self._join([poly.shift(moments, offset) for moments in self._split(table)])

        # `heads` sum from a block's start to each point, about that start. `tails` sum from each
        # point to the block's end, about the next block's start.
        def double(state: tuple[Array, Array], half: Array) -> tuple[tuple[Array, Array], Array]:
            heads, tails = state
            start = index & -(2 * half)
            middle, end = start + half, jnp.minimum(start + 2 * half, len(x) - 1)
            is_late = (index >= middle)[:, None]
            longer_heads = moved(heads, x[middle] - x[start]) + heads[middle - 1]
            longer_tails = moved(tails, x[middle] - x[end]) + tails[middle]
            state = jnp.where(is_late, longer_heads, heads), jnp.where(is_late, tails, longer_tails)
            return state, jnp.where(is_late, heads, tails)

        halves = 1 << jnp.arange(len(x).bit_length() - 1, dtype=jnp.int32)
        tails = moved(own, -jnp.diff(x, append=x[-1:]))
        self._own = own
        self._table = lax.scan(double, (own, tails), halves)[1]

    def between(self, first: Array, last: Array) -> tuple[Array, list[list[Array]]]:
        """The origins, and each term's sums by power, over points `first` to `last` inclusive."""
        is_empty = (first > last)[:, None]
        first, last = (jnp.clip(end, 0, len(self._x) - 1) for end in (first, last))
        level = jnp.maximum(31 - lax.clz(first ^ last), 0)
        several = self._table[level, first] + self._table[level, last]
        sums = jnp.where((first == last)[:, None], self._own[last], several)
        return self._x[last >> level << level], self._split(jnp.where(is_empty, 0, sums))

    @staticmethod
    def _join(terms: list[list[Array]]) -> Array:
        return jnp.stack([moment for term in terms for moment in term], -1)

    def _split(self, table: Array) -> list[list[Array]]:
        columns = iter(jnp.unstack(table, axis=-1))
        return [[next(columns) for _ in range(degree + 1)] for degree in self._degrees]
