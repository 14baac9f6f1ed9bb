"""Sums of powers of the distance inside any bandwidth, without a pass over the rows.

Rows are cut into blocks. A window is a running sum of whole blocks, accumulated outward from the
cutoff so that a narrow window loses no digits, plus one partial block.
"""

import functools
import itertools
import operator
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.padding import balanced_block
from jaxrd._numerics.types import Array

_SHORT_BLOCK = 4


class Axis(NamedTuple):
    """Powers are taken of `(distance - origin) / unit`.

    Starting each side at its nearest row keeps the moments well conditioned across a donut.
    """

    origin: Array  # (sides,)
    unit: Array

    def powers(
        self, distance: Array, inside: Array, terms: Iterable[tuple[Sequence[Array], int]]
    ) -> list[Array]:
        """`factor * position**k` for each (factor, highest k), and 0 outside.

        The arrays are (sides, blocks, rows).
        """
        offset = backend_of(distance).where(inside, distance - self.origin[:, None, None], 0)
        position, ones = offset * (1 / self.unit), inside.astype(distance.dtype)
        return [
            power
            for factor, degree in terms
            for power in poly.powers(position, degree, functools.reduce(operator.mul, factor, ones))
        ]


def number_distinct(ascending: Array) -> Array:
    """Each entry's number, from 0, among the distinct values along the last axis."""
    xp = backend_of(ascending)
    is_new = xp.extend(ascending[..., 1:] != ascending[..., :-1], 1, 0)
    return xp.cumsum(is_new, -1, dtype=xp.int32)


def count_below(ascending: Array, limits: Array, *, inclusive: bool) -> Array:
    """For each side, how many of `ascending` (sides, n) lie below each of `limits` (sides, k)."""
    return backend_of(ascending, limits).counter(ascending, inclusive=inclusive)(limits)


class Blocks:
    """Rows cut into blocks of one length, and the block in which a bandwidth ends."""

    def __init__(self, distance: Array, length: int) -> None:
        self._shape = (len(distance), distance.shape[1] // length, length)
        self.distance = self.cut(distance)
        # No bandwidth passes the last block, whatever it holds.
        self.last_within = backend_of(distance).counter(self.distance[:, :-1, -1], inclusive=True)

    def cut(self, values: Array) -> Array:
        return values.reshape(self._shape)


class PowerSums:
    """`Σ factor * position**k` within a bandwidth, for several (factor, highest k) terms.

    A factor is a tuple of (sides, rows) arrays to multiply; the empty one is 1. Short blocks
    make a query cheap and the table dear, so their length depends on the `queries` to come.
    """

    def __init__(
        self,
        distance: Array,
        axis: Axis,
        terms: Sequence[tuple[tuple[Array, ...], int]],
        queries: Literal["few", "many", "every row"] = "few",
    ) -> None:
        self._xp = xp = backend_of(distance)
        self._axis = axis
        length, self._rows_within = balanced_block(distance.shape[1]), None
        if queries != "few" and xp.sums_by_row(distance.shape[1]):
            length, self._rows_within = 1, xp.counter(distance, inclusive=True)
        elif queries == "every row":
            length = min(length, _SHORT_BLOCK)
        self._blocks = blocks = Blocks(distance, length)
        self._largest = xp.finfo(distance.dtype).max
        self._degrees = [degree for _, degree in terms]
        self._factors = [[blocks.cut(part) for part in factor] for factor, _ in terms]
        self._totals = xp.in_pieces(
            lambda distance, factors: self._sums(
                distance, factors, distance < np.inf, self._degrees
            ),
            blocks.distance,
            self._factors,
        )
        self._before = xp.totals_before(self._totals)

    def within(self, h: Array, degrees: Sequence[int] | None = None) -> list[list[Array]]:
        """For each term, its sums by power over `distance <= h`. Each has `h`'s shape (sides, k).

        `degrees` lowers the terms' highest powers, and skips the terms that it does not reach.
        """
        xp, degrees = self._xp, degrees or self._degrees
        h = xp.minimum(h, self._largest)
        if self._rows_within is not None:  # then no block is partly inside
            terms = self._by_term(self._before(self._rows_within(h)))
            return [term[: degree + 1] for term, degree in zip(terms, degrees, strict=False)]
        block = self._blocks.last_within(h)
        distance = xp.take_rows(self._blocks.distance, block)
        factors = [
            [xp.take_rows(part, block) for part in factor]
            for factor in self._factors[: len(degrees)]
        ]
        partial = iter(self._sums(distance, factors, distance <= h[..., None], degrees))
        earlier = self._by_term(self._before(block))
        return [
            [whole + next(partial) for whole in term[: degree + 1]]
            for term, degree in zip(earlier, degrees, strict=False)
        ]

    def overall(self) -> list[list[Array]]:
        """The same over all rows, each (sides, 1)."""
        return self._by_term(self._xp.sums(*(total[:, None] for total in self._totals)))

    def _by_term(self, sums: Sequence[Array]) -> list[list[Array]]:
        remaining = iter(sums)
        return [list(itertools.islice(remaining, degree + 1)) for degree in self._degrees]

    def _sums(
        self, distance: Array, factors: list[list[Array]], inside: Array, degrees: Sequence[int]
    ) -> tuple[Array, ...]:
        return self._xp.sums(
            *self._axis.powers(distance, inside, zip(factors, degrees, strict=True))
        )
