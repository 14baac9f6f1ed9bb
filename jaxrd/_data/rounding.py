"""Rows that belong on the cutoff, but that rounding has put a hair beside it.

float32 holds 2.3 as 2.29999995, which would put the rows at a cutoff of 2.3 on its wrong side.
"""

import numpy as np

from jaxrd._data import probe
from jaxrd._data.probe import Probe
from jaxrd._numerics.types import Array, Flags, Floats

# A hair is this share of the distance to the next value, or less. A continuous score puts one row
# that close with about that probability, and two rows with its square.
_HAIR_OF_ONE_ROW, _HAIR_OF_SEVERAL = 1e-5, 1e-3
_LARGEST_HAIR = 1e-4  # as a share of a typical distance from the cutoff


def _single(values: Floats) -> Array:
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


def is_what_float32_prints(values: Floats) -> Flags:
    """True of 2.3, but not of 18 + 1e-9 or 20200601, whose last digits are meant."""
    return _single(values).astype(str).astype(np.float64) == values


def as_stored(cutoffs: Floats, x: Array) -> Floats:
    """Cutoffs as a float32 column stores them, where it has rows at one, even once widened."""
    if x.dtype.kind == "f" and x.dtype.itemsize < 8:
        with np.errstate(over="ignore"):
            stored = cutoffs.astype(x.dtype)
        return np.where(np.isin(stored, x), stored, cutoffs)
    stored = _single(cutoffs).astype(np.float64)
    if (stored == cutoffs).all():
        return cutoffs
    # Either is the usual case, and quicker.
    if not ((_single(x) == x) if cutoffs.ndim else (x == stored)).any():
        return cutoffs
    was_rounded = is_what_float32_prints(cutoffs) & np.isin(stored, x) & ~np.isin(cutoffs, x)
    return np.where(was_rounded, stored, cutoffs)


def centred(x: Floats, cutoffs: Floats) -> Floats:
    """`x - cutoffs` for each row, and 0 where one is the other as float32 stores it."""
    difference = x - cutoffs
    rows = np.flatnonzero((_single(x) == _single(cutoffs)) & (difference != 0))
    for rounded, exact in ((x[rows], cutoffs[rows]), (cutoffs[rows], x[rows])):
        distinct, positions = np.unique(exact, return_inverse=True)
        same = (rounded == _single(exact)) & is_what_float32_prints(distinct)[positions]
        difference[rows[same]] = 0
    return difference


def worth_checking(x: Floats, cutoffs: Floats) -> Floats:
    """Of many cutoffs, those with a value far closer than the values' spacing there."""
    distinct = np.unique(x)
    around = distinct.searchsorted(cutoffs)[:, None] + np.arange(-8, 8)
    distances = np.abs(distinct.take(around, mode="clip") - cutoffs[:, None])
    nearest = np.where(distances > 0, distances, np.inf).min(1)
    return cutoffs[nearest < _HAIR_OF_SEVERAL * np.fmax.reduce(distances, 1)]


def misplaced(x: Floats, cutoff: float, nearby: Probe, treated: str) -> tuple[int, float]:
    """How many rows are a hair from the cutoff, on the side that rows on it do not join.

    Also returns the largest such distance.
    """
    largest, offsets = _LARGEST_HAIR * nearby.typical, x[nearby.rows] - cutoff
    others = offsets[np.abs(offsets) > largest]
    # A thinned probe is enough if it shows rows exactly on the cutoff, and none just beside it.
    if not nearby.is_whole and (offsets.all() or np.count_nonzero(offsets) > len(others)):
        offsets = np.append(x[probe.within(x, cutoff, largest)] - cutoff, others)
    offsets = offsets if treated in (">", "<=") else -offsets
    suspects = offsets[(offsets > 0) & (offsets <= largest)]
    if not len(suspects):
        return 0, 0.0
    distances = np.sort(np.abs(offsets[offsets != 0]))
    share = np.full(len(distances) - 1, _HAIR_OF_SEVERAL)
    share[:1] = _HAIR_OF_ONE_ROW
    hairs = distances[:-1][(distances[:-1] < share * distances[1:]) & (distances[:-1] <= largest)]
    suspects = suspects[suspects <= hairs.max(initial=0)]
    return len(suspects), float(suspects.max(initial=0))
