"""Sums of powers over any run of sorted points, from two look-ups and with no subtraction.

A difference of running sums loses every digit when the run is short and far from their origin.
A disjoint sparse table avoids that. It halves the points again and again, and sums outward from
each split. Every run straddles exactly one split, so it is the sum of two entries, and its powers
are taken about a point inside it.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array

_SHORT = 16  # a running sum of so many entries is quicker as a product


class RangeMoments:
    """`Σ factor * (x - origin)**k` over runs of `x`, from each point's `own` sums about itself.

    `x` is finite and ascending, and its length is a power of two. `own` has an array (powers,
    points) for each factor.
    """

    def __init__(self, x: Array, own: Sequence[Array]) -> None:
        xp, levels = backend_of(x), len(x).bit_length() - 1
        # By level, the points in the order in which they are summed: outward from each split.
        index, half = xp.arange(len(x), dtype=xp.int32), 1 << xp.arange(levels, dtype=xp.int32)
        points = _outward(index, half[:, None])
        offset = x[points] - x[(index | half[:, None]) & -half[:, None]]
        shifted = xp.concatenate([poly.shift(sums.take(points, 1), offset) for sums in own])
        table = [xp.concatenate(list(own))]  # a run of one point has its own level
        for level in range(levels):
            halves = shifted[:, level].reshape(len(shifted), -1, 1 << level)
            if 1 < halves.shape[-1] <= _SHORT:
                halves = halves @ np.tri(1 << level).T.astype(x.dtype)
            elif level:
                halves = xp.running_total(halves)
            table.append(halves.reshape(len(shifted), -1))
        table.append(xp.zeros((len(shifted), 1), x.dtype))
        self._x, self._table = x, xp.concatenate(table, 1)
        self._starts = [0, *itertools.accumulate(map(len, own))]

    def between(self, first: Array, last: Array, degrees: dict[int, int]) -> tuple[Array, list]:
        """Over points `first` to `last` inclusive: the origins, and some factors' sums by power.

        `degrees` gives the highest power that is wanted, by the factor's place.
        """
        xp, size, nothing = backend_of(first), len(self._x), self._table.shape[1] - 1
        is_empty, is_single = first > last, first >= last
        first, last = (xp.clip(end, 0, size - 1) for end in (first, last))
        level = xp.frexp((first ^ last).astype(self._x.dtype))[1]
        half = 1 << xp.maximum(level - 1, 0)
        below = xp.where(is_empty, nothing, level * size + (first ^ (half - 1)))
        above = xp.where(is_single, nothing, level * size + last)
        tables = (self._table[self._starts[k] :][: degree + 1] for k, degree in degrees.items())
        return self._x[last & -half], [t.take(below, 1) + t.take(above, 1) for t in tables]


def _outward(index: Array, half: Array) -> Array:
    """`index`, mirrored within each first `half`."""
    return backend_of(index).where(index & half, index, index ^ (half - 1))
