"""Each fit's estimated error split among independent units, and the fits' covariance from that."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._numerics.types import Floats, Indices

_BLOCK_ENTRIES = 1 << 21


class _Piece(NamedTuple):
    """The scores of some fits, as parts of (ascending units, values by fit and unit)."""

    places: NDArray[np.intp]
    parts: list[tuple[NDArray[np.int32], Floats]]

    def copy_to(self, block: NDArray[np.float32], start: int) -> None:
        """Fill in a dense block whose first column is the unit `start`."""
        for units, values in self.parts:
            low, high = (
                bisect.bisect_left(units, unit) for unit in (start, start + block.shape[1])
            )
            if high == low:
                continue
            first, stop = units[low] - start, units[high - 1] - start + 1
            has_gaps = stop - first > high - low
            block[:, units[low:high] - start if has_gaps else slice(first, stop)] = values[
                :, low:high
            ]


class Scores:
    """The units are clusters, or else rows.

    A fit touches only its window, so the scores are kept as pieces of a sparse matrix.
    """

    def __init__(self, unit: NDArray[np.int32], clustered: bool, size: int) -> None:
        """`unit` numbers each input row's. Without clusters, a window is a run of units."""
        self._unit, self._clustered, self._size = unit, clustered, size
        self._pieces: list[_Piece] = []

    def add(self, places: Indices, rows: Sequence[Indices], scores: Floats) -> None:
        """Keep the `scores` (fits, sides, rows) of the fits at `places`, which share `rows`."""
        left, right = (self._unit[side[: scores.shape[-1]]] for side in rows)
        parts = [
            (left[::-1], scores[:, 0, : len(left)][:, ::-1]),
            (right, scores[:, 1, : len(right)]),
        ]
        if self._clustered:
            units, values = (np.concatenate(both, axis=-1) for both in zip(*parts, strict=True))
            order = np.argsort(units)
            units, starts = np.unique(units[order], return_index=True)
            parts = [(units, np.add.reduceat(values[:, order], starts, axis=1))]
        self._pieces.append(_Piece(places, parts))

    def covariance(self) -> Floats:
        """The products of the scores, a block of units at a time among the fits that touch it."""
        total = np.zeros((self._size, self._size))
        if not self._pieces:
            return total
        first, last = np.array([(p.parts[0][0][0], p.parts[-1][0][-1]) for p in self._pieces]).T
        step = _BLOCK_ENTRIES // max(self._size, 256)
        for start in range(first.min(), last.max() + 1, step):
            touching = np.flatnonzero((first < start + step) & (last >= start))
            if len(touching):
                pieces = [self._pieces[i] for i in touching]
                places = np.concatenate([piece.places for piece in pieces])
                block = np.zeros((len(places), step), np.float32)
                ends = np.cumsum([len(piece.places) for piece in pieces])
                for piece, rows in zip(pieces, np.split(block, ends[:-1]), strict=True):
                    piece.copy_to(rows, start)
                total[np.ix_(places, places)] += block @ block.T
        return total
