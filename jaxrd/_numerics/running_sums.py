"""Sums of powers of the distance inside any bandwidth, without a pass over the rows.

Rows are cut into blocks. A window is a running sum of whole blocks, accumulated outward from the
cutoff so that a narrow window loses no digits, plus one partial block.

Arrays of rows are (sides, *fits, rows). The axis of fits may be absent, or 1 in what they share.
"""

import functools
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from jaxrd._numerics.backend import NUMPY, backend_of
from jaxrd._numerics.numpy_backend import Counter
from jaxrd._numerics.padding import balanced_block
from jaxrd._numerics.types import Array, Scalar

# A product of values that each row has, spelt with a letter for each: "wyy". The empty one is 1.
Factor = str
Terms = Mapping[Factor, int]  # the highest power that is wanted beside each factor
Sums = dict[Factor, Array]  # `Σ factor * position**k`, with `k` along the first axis
Queries = Literal["none", "few", "many", "every row"]

_SHORT_BLOCK, _LONGEST_BLOCK = 4, 1 << 14


def highest(terms: Iterable[tuple[Factor, int]]) -> dict[Factor, int]:
    """Each factor once, with the highest of its degrees."""
    return dict(sorted(terms))


class Axis(NamedTuple):
    """Powers are taken of the position, `(distance - origin) / unit`.

    Starting each side at its nearest row keeps the moments well conditioned across a donut.
    """

    origin: Array  # (sides, *fits)
    unit: Array  # (*fits,)

    def expanded(self, axes: int = 1) -> "Axis":
        """For arrays with so many more axes."""
        index = (..., *[None] * axes)
        return Axis(self.origin[index], self.unit[index])

    def position(self, distance: Array, inside: Array) -> Array:
        """0 outside."""
        return backend_of(distance).where(inside, distance - self.origin, 0) * (1 / self.unit)


class Values(NamedTuple):
    """What the letters of a factor stand for: `rows[letter] - levels[letter]`."""

    rows: dict[str, Array]
    levels: dict[str, Array]  # (sides, *fits, 1), for some of the letters

    def used_in(self, terms: Terms) -> "Values":
        letters = "".join(terms)
        return Values(*({k: v for k, v in each.items() if k in letters} for each in self))

    def cut(self, length: int) -> "Values":
        """With the rows in blocks: (sides, *fits, blocks, length)."""
        rows = {letter: cut(values, length) for letter, values in self.rows.items()}
        levels = {letter: level[..., None] for letter, level in self.levels.items()}
        return self._replace(rows=rows, levels=levels)

    def at(self, blocks: Array) -> "Values":
        take = backend_of(blocks).take_rows
        return self._replace(rows={k: take(values, blocks) for k, values in self.rows.items()})

    def power_sums(self, position: Array, inside: Array, terms: Terms) -> Sums:
        """Over the last axis."""
        products: dict[Factor, Array] = {}
        for letter in dict.fromkeys("".join(terms)):
            values = self.rows[letter]
            products[letter] = values - self.levels[letter] if letter in self.levels else values
        for start in sorted({f[:k] for f in terms for k in range(2, len(f) + 1)}):
            products[start] = products[start[:-1]] * products[start[-1]]
        pairs = [(products.get(factor), degree) for factor, degree in terms.items()]
        sums = backend_of(position).power_sums(position, inside, pairs)
        return dict(zip(terms, sums, strict=True))


class Totals(Values):
    """Where each row is a cell, its `rows` have every whole factor's sum, and not its letters."""

    def used_in(self, terms: Terms) -> "Values":
        return self._replace(rows={factor: self.rows[factor] for factor in terms})

    def power_sums(self, position: Array, inside: Array, terms: Terms) -> Sums:
        pairs = [(self.rows[factor], degree) for factor, degree in terms.items()]
        return dict(zip(terms, NUMPY.power_sums(position, inside, pairs), strict=True))


def cut(values: Array, length: int) -> Array:
    return values.reshape(*values.shape[:-1], -1, length)


def number_distinct(ascending: Array) -> Array:
    """Each entry's number, from 0, among the distinct values along the last axis."""
    xp = backend_of(ascending)
    is_new = xp.extend(ascending[..., 1:] != ascending[..., :-1], 1, 0)
    return xp.cumsum(is_new, -1, dtype=xp.int32)


def count_below(ascending: Array, limits: Array, *, inclusive: bool) -> Array:
    """How many of `ascending` (..., n) lie below each of `limits` (..., k)."""
    return backend_of(ascending, limits).counter(ascending, inclusive=inclusive)(limits)


def block_counter(distance: Array) -> Counter:
    """From bandwidths to the block of (..., blocks, rows) in which each ends, at most the last."""
    return backend_of(distance).counter(distance[..., :-1, -1], inclusive=True)


class PowerSums:
    """The `terms` over all rows, and those that are `windowed` within any bandwidth.

    Short blocks make a query cheap and the table dear, so their length depends on the `queries`.
    """

    def __init__(
        self,
        distance: Array,
        axis: Axis,
        values: Values,
        terms: Terms,
        windowed: Terms | None = None,
        queries: Queries = "few",
    ) -> None:
        self._xp = xp = backend_of(distance)
        values, rows = values.used_in(terms), distance.shape[-1]
        self._windowed = terms if windowed is None else windowed
        length, entries = (
            balanced_block(rows),
            max(v.size for v in (distance, *values.rows.values())),
        )
        if queries == "none":
            length = length if rows > _LONGEST_BLOCK else rows
        elif xp.sums_by_row(entries):
            length = 1
        elif queries == "many" and distance.ndim > 2 and distance.shape[1] > 1:
            length = min(length, 2 * _SHORT_BLOCK)
        elif queries == "every row":
            length = min(length, _SHORT_BLOCK)
        elif entries > distance.size and not rows % (2 * length):
            length *= 2  # many outcomes make the table dearer
        self._distance, self._values = cut(distance, length), values.cut(length)
        self._axis, by_row = axis.expanded(2), length == 1 and xp.sums_by_row(1)
        self._largest = np.finfo(distance.dtype).max
        along = -3 if distance.ndim > 2 and distance.shape[1] > 1 else -2
        whole = functools.partial(_sums_within, terms, self._largest)
        blocks = self._distance, self._axis, self._values
        self._totals = whole(*blocks) if by_row else xp.in_pieces(whole, along, *blocks)
        if queries == "none":
            return
        self._before = {
            factor: xp.totals_before(self._totals[factor][: degree + 1])
            for factor, degree in self._windowed.items()
        }
        self._rows_within = xp.counter(distance, inclusive=True) if by_row else None
        self._last_block = None if by_row else block_counter(self._distance)

    def within(self, h: Array, terms: Terms | None = None) -> Sums:
        """Over `distance <= h`, for `h` of (sides or 1, *fits, k): (powers, sides, *fits, k)."""
        xp, terms = self._xp, terms or self._windowed
        h = xp.minimum(h, self._largest)
        if self._rows_within is not None:  # then no block is partly inside
            rows = self._rows_within(h)
            return {factor: self._before[factor](rows)[: d + 1] for factor, d in terms.items()}
        assert self._last_block is not None
        block, values = self._last_block(h), self._values.used_in(terms)
        last = xp.take_rows(self._distance, block), self._axis, values.at(block)
        partly = functools.partial(_sums_within, terms)
        sums = xp.in_pieces(partly, -3 if h.ndim > 2 else -2, h[..., None], *last)
        return {f: self._before[f](block)[: len(part)] + part for f, part in sums.items()}

    def overall(self) -> Sums:
        """Over all rows: (powers, sides, *fits)."""
        return {factor: self._xp.sums(totals)[0] for factor, totals in self._totals.items()}


def _sums_within(terms: Terms, h: Scalar, distance: Array, axis: Axis, values: Values) -> Sums:
    inside = distance <= h
    return values.power_sums(axis.position(distance, inside), inside, terms)
