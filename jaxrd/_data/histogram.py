"""A score's counts in equal bins that start at the cutoff, and whether it is heaped."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.types import Array, Flags, Floats, Indices

MOST_BINS = 100_000  # on a side, so that an outlier costs no memory
_VALUES_EXAMINED = 500  # on a side, for a lattice
_OFF_LATTICE = 0.02  # in steps, which allows for float32
# Months of unequal length, and ages in rounded years, lie this near a lattice.
_NEAR_LATTICE, _MOST_STRAY_SHARE, _FEWEST_NEAR = 0.15, 0.02, 5
_SAME_VALUE = 1e-9
# A heap holds this many times its neighbours' rows, and so many standard deviations more.
_HEAP_RATIO, _HEAP_DEVIATIONS = 1.5, 4.0
_MOST_TIED_SHARE, _FEWEST_TIED = 0.2, 20


class Histogram(NamedTuple):
    """The lists hold the left side and then the right, nearest bin first."""

    centres: list[Floats]  # distances from the cutoff
    counts: list[Indices]
    width: float
    step: float  # of the lattice; 0 for a continuous score

    def head(self, bins: Sequence[int]) -> "Histogram":
        return self._replace(
            centres=[side[:count] for side, count in zip(self.centres, bins, strict=True)],
            counts=[side[:count] for side, count in zip(self.counts, bins, strict=True)],
        )


class Tally(NamedTuple):
    """Ascending values and each one's rows. One with a `span` is the middle of a narrow cell."""

    values: Floats
    rows: Array
    span: Floats

    def pick(self, index: Flags | slice) -> "Tally":
        return Tally._make(column[index] for column in self)

    def rows_below(self, limits: Floats) -> Indices:
        """A cell's rows are taken to lie evenly within it."""
        place = (self.values + self.span / 2).searchsorted(limits)
        value, rows, span = (np.append(column, 0)[place] for column in self)
        share = np.clip(safe_divide(limits - value + span / 2, span), 0, 1)
        return np.rint(np.r_[0, self.rows.cumsum()][place] + share * rows).astype(np.intp)

    def quantile(self, shares: Sequence[float]) -> Floats:
        """As NumPy's of the rows."""
        ends = self.rows.cumsum()
        place = np.multiply(shares, ends[-1] - 1)
        low, high = (self.values[ends.searchsorted(f(place), "right")] for f in (np.floor, np.ceil))
        return low + (high - low) * (place % 1)


def tally(ascending: Floats) -> Tally:
    """Values count as one unless they differ by more than rounding."""
    is_new = np.diff(ascending) > _SAME_VALUE * np.abs(ascending[1:])
    starts = np.flatnonzero(np.concatenate([[True], is_new]))
    rows = np.diff(starts, append=len(ascending))
    return Tally(ascending[starts], rows, np.zeros(len(rows)))


def both_sides(sides: Sequence[Tally]) -> Tally:
    """From each side's distances to signed ones."""
    left = sides[0]._replace(values=-sides[0].values).pick(np.s_[::-1])
    return Tally._make(map(np.concatenate, zip(left, sides[1], strict=True)))


def _fitted_step(values: Floats, tolerance: float) -> float:
    """The spacing of ascending `values` that lie on a grid, or else 0."""
    gaps = np.diff(values)
    gaps = gaps[gaps > _SAME_VALUE * gaps.max(initial=0)]
    if not len(gaps):
        return 0.0
    steps = np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean())
    step = gaps.sum() / steps.sum()
    return float(step) if np.abs(np.cumsum(gaps / step - steps)).max() < tolerance else 0.0


def find_lattice(sides: Sequence[Tally]) -> tuple[float, list[float]]:
    """The spacing of a score whose values near the cutoff repeat on a grid, or else 0.

    Also each side's nearest value on it. A few stray rows, such as a half mark, may be off it.
    """
    near = [side.pick(np.s_[:_VALUES_EXAMINED]) for side in sides]
    (left, right), (values, rows, _) = (side.values for side in near), both_sides(near)
    typical = rows @ rows / rows.sum()
    full = values[rows >= max(_FEWEST_NEAR, typical / 10)]
    if step := _fitted_step(full, _NEAR_LATTICE):
        steps = (values - full[0]) / step
        is_on = np.abs(steps - np.rint(steps)) < _NEAR_LATTICE
        on = left[is_on[: len(left)][::-1]], right[is_on[len(left) :]]
        if rows[~is_on].sum() <= _MOST_STRAY_SHARE * rows.sum() and all(map(len, on)):
            return step, [side[0] for side in on]
    return _fitted_step(values, _OFF_LATTICE) if typical > 1 else 0.0, [left[0], right[0]]


def default_width(scores: Tally) -> float:
    """McCrary's (2008), with a measure of spread that outliers cannot inflate."""
    (lower, upper), (values, rows, _) = scores.quantile([0.25, 0.75]), scores
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.average((values - np.average(values, weights=rows)) ** 2, weights=rows)
        sd = np.sqrt(squares * rows.sum() / (rows.sum() - 1))
    return float(2 * np.fmin(sd, (upper - lower) / 1.349 or math.inf) / math.sqrt(rows.sum()))


def count_bins(sides: Sequence[Tally], width: float, owner: int) -> Histogram:
    """Bin each side's ascending distances. Rows at the cutoff belong to the side `owner`.

    On a lattice every bin holds the same number of its points, so `width` is rounded.
    """
    step, nearest = find_lattice(sides)
    if step:
        width = step * max(1, round(width / step))
    centres, counts = [], []
    for side, distances in enumerate(sides):
        start, end = 0.0, distances.values[-1] + distances.span[-1] / 2
        if step:
            first, has_gap = nearest[side], sum(nearest) > 1.5 * step
            empty = math.floor(first / step + _OFF_LATTICE * (1 if side == owner else -1))
            start = first - (max(empty, 0) * has_gap + 0.5) * step
            end += step * (0.5 + _NEAR_LATTICE)
        whole = int(min((end - start) / width, MOST_BINS))
        edges = start + width * np.arange(whole + 1)
        centres.append(np.maximum(edges[:-1] + width / 2, 0))
        counts.append(np.diff(distances.rows_below(edges[1:]), prepend=0))
    return Histogram(centres, counts, width, step)


def bins_holding(counts: Indices, rows: float, fewest: int) -> int:
    """The fewest nearest bins that hold so many rows."""
    return min(max(int(counts.cumsum().searchsorted(rows)) + 1, fewest), len(counts))


def largest_heap(scores: Tally, is_lattice: bool) -> tuple[float, int] | None:
    """The value that most outnumbers its neighbours and its rows, if chance cannot explain them."""
    values, rows, _ = scores
    if not len(values):
        return None
    padded = np.pad(rows, 3, mode="reflect")
    around = (np.convolve(padded, np.ones(7), "valid") - rows) / 6
    expected = np.maximum(around, np.maximum(padded[2:-4], padded[4:-2]))
    deviations = 2 * (np.sqrt(rows) - np.sqrt(_HEAP_RATIO * expected))
    if is_lattice:  # where a steep density makes the ends outnumber their one neighbour
        deviations[[0, -1]] = 0
    worst = deviations.argmax()
    is_heap = deviations[worst] > _HEAP_DEVIATIONS
    return (float(values[worst]), int(rows[worst])) if is_heap else None


def share_tied(scores: Tally) -> float:
    """The share of rows that repeat a value, or 0 if they are too few to matter."""
    tied, rows = scores.rows[(scores.rows > 1) & (scores.span == 0)].sum(), scores.rows.sum()
    return tied / rows if tied > max(_MOST_TIED_SHARE * rows, _FEWEST_TIED) else 0


def first_hole(scores: Tally, step: float) -> float | None:
    """A point of the lattice that has no rows, although its neighbours have many."""
    values, rows, _ = scores
    is_full = np.minimum(rows[:-1], rows[1:]) >= _FEWEST_TIED
    before = values[:-1][is_full & (np.diff(values) > 1.5 * step)]
    return float(step * round(before[0] / step + 1, 6)) if len(before) else None
