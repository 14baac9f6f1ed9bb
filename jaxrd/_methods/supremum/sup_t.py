"""A band that covers several normal estimates at once: their covariance, and its critical value."""

import bisect
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._methods.inference.critical_value import upper_quantile
from jaxrd._methods.supremum.nested_windows import NestedCovariance
from jaxrd._numerics.arithmetic import safe_divide, safe_sqrt
from jaxrd._numerics.factors import pivoted_factor, triangular_factor
from jaxrd._numerics.types import Flags, Floats, Indices

_NEGLIGIBLE_SD = 1e-4
# Many estimates along a smooth path have a low rank, which takes linear time to find.
_FEWEST_TO_PIVOT, _MOST_PIVOTS, _SD_LEFT_BY_PIVOTS = 256, 640, 5e-4


class Dependence(NamedTuple):
    """How the errors of several estimates move together. One that is missing has zeros."""

    covariance: Floats | NestedCovariance
    trusted: Flags  # the others count as independent, which is valid for any truth


def sidak_level(alpha: float, count: int) -> float:
    """The level of each of `count` independent intervals that all cover with chance `1 - alpha`."""
    return -math.expm1(math.log1p(-alpha) / count)


def sup_t_critical_value(
    dependence: Dependence, alpha: float, simulate: Callable[[Floats], float]
) -> float:
    """The `1 - alpha` quantile of `max |Z|`, for normal `Z` with this dependence.

    `simulate` gives it from a factor, or infinity if it cannot. Šidák's value, which is valid for
    any correlation, is returned then, or if the matrix is no covariance.
    """
    varies = np.flatnonzero((dependence.covariance.diagonal() > 0) | ~dependence.trusted)
    count = max(len(varies), 1)
    pointwise, sidak = upper_quantile(np.array([alpha, sidak_level(alpha, count)]) / 2)
    if count == 1:
        return float(pointwise)
    loadings, left_out = _factor(dependence, varies)
    if not np.isfinite(loadings).all():
        return float(sidak)
    # Signs are free, and neighbours that agree in theirs make fewer runs.
    turns = np.einsum("ij,ij->i", loadings[1:], loadings[:-1]) < -_NEGLIGIBLE_SD
    loadings = loadings * np.append(1, np.where(turns, -1, 1)).cumprod()[:, None]
    # Raised by a bound on the mean maximum of what the factor left out.
    value = simulate(loadings) + left_out * math.sqrt(2 * math.log(2 * count))
    return float(np.clip(value, pointwise, sidak))


def _factor(dependence: Dependence, varies: Indices) -> tuple[Floats, float]:
    """Of the correlation matrix of the estimates that vary, with the largest sd that it drops."""
    covariance, trusted = dependence.covariance, dependence.trusted[varies]
    scale = safe_divide(1.0, safe_sqrt(covariance.diagonal()[varies]))
    places = np.arange(len(varies))

    def correlations(rows: Indices) -> Floats:
        known = covariance[varies[rows]][:, varies] * scale[rows, None] * scale
        return np.where(
            rows[:, None] == places, 1, np.where(trusted[rows, None] & trusted, known, 0)
        )

    if len(varies) >= _FEWEST_TO_PIVOT:
        found = pivoted_factor(correlations, len(varies), _SD_LEFT_BY_PIVOTS, _MOST_PIVOTS)
        if found is not None:
            return found.loadings, found.left_out[-1]
    loadings, left_out = triangular_factor(correlations(places))
    rank = int(np.argmax(left_out <= _NEGLIGIBLE_SD)) or len(varies)
    return loadings[:, :rank], left_out[rank]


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
