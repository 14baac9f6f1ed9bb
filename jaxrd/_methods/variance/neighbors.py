"""Nearest neighbours: along one sorted score in linear time, and among several by a k-d tree."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrd._numerics.backend import NUMPY, backend_of
from jaxrd._numerics.types import Array, Floats, Indices

TIE_TOLERANCE = 1e-9
MAX_NEIGHBORS = 1000
_REMEMBERED, _ROWS_AT_ONCE = 8, 1 << 13


def neighbor_residuals(
    x: Array, columns: Array, weight: Array, ties: Array | None, neighbors: int
) -> tuple[Array, Array]:
    """Residuals whose squares estimate each row's variance (Abadie and Imbens 2006).

    A row's neighbours are the `neighbors` nearest rows of positive `weight` on its side, and every
    row tied with the last of them. `x` (sides, rows) ascends, and `ties` numbers its distinct
    values (`None` if none repeats). A boolean `weight` saves time.
    Also returns which rows have no neighbour.
    """
    rows = x.shape[-1]
    if backend_of(x, columns, weight) is not NUMPY or rows < 4 * _ROWS_AT_ONCE:
        return _from_neighbors(x, columns, weight, ties, neighbors)
    # Long sides go in overlapping pieces, whose many temporaries then stay in the cache.
    margin = (neighbors + 1) * longest_tie(x, ties)
    step, results = max(_ROWS_AT_ONCE, 4 * margin), []
    for start in range(0, rows, step):
        first = max(start - margin, 0)
        part = np.s_[..., first : start + step + margin]
        own = None if ties is None else ties[part] - ties[..., first, None]
        found = _from_neighbors(x[part], columns[part], weight[part], own, neighbors)
        results.append([values[..., start - first :][..., :step] for values in found])
    residuals, is_alone = (np.concatenate(parts, -1) for parts in zip(*results, strict=True))
    return residuals, is_alone


def longest_tie(distance: Floats, ties: Array | None) -> int:
    """The most rows of a side that have one distance, on the host."""
    if ties is None:
        return 1
    return int(NUMPY.segment_sum(1.0 * (distance < np.inf), ties, int(ties.max()) + 1).max())


def _from_neighbors(
    x: Array, columns: Array, weight: Array, ties: Array | None, neighbors: int
) -> tuple[Array, Array]:
    xp, is_unit = backend_of(x), weight.dtype == bool
    x, weight = xp.where(weight > 0, x, xp.inf), weight.astype(x.dtype)
    gap = _gaps(x, neighbors)
    radius = xp.minimum(_radius(gap, neighbors) * (1 + TIE_TOLERANCE), np.finfo(x.dtype).max)
    radius = xp.shared(radius)
    if ties is None and is_unit:
        is_near = _nearness(gap, radius)
        total = xp.banded_sum(is_near, weight, neighbors)
        scale = _scale(total, total - weight)
        multipliers = scale, -scale / xp.maximum(total, 1)
        residuals = [xp.banded_sum(is_near, column, neighbors, multipliers) for column in columns]
        return residuals[0][None] if len(columns) == 1 else xp.stack(residuals), total == 1
    own = [weight, *(weight * column for column in columns)]
    if ties is not None:
        # With repeats merged, a neighbourhood again spans at most `neighbors` entries each way.
        size, ties = x.shape[-1], xp.broadcast_to(ties, x.shape)
        distinct, radius = (xp.distinct(values, ties, size) for values in (x, radius))
        gap, own = _gaps(distinct, neighbors), [xp.segment_sum(v, ties, size) for v in own]
    is_near = _nearness(gap, radius)
    totals = [xp.banded_sum(is_near, values, neighbors) for values in own]
    totals = totals if ties is None else [xp.take_rows(values, ties) for values in totals]
    return residuals_from_totals(columns, weight, totals[0], xp.stack(totals[1:]))


def residuals_from_totals(
    columns: Array, weight: Array, total_weight: Array, totals: Array
) -> tuple[Array, Array]:
    """The same, from weighted totals over neighbourhoods that include their own row."""
    xp = backend_of(columns)
    others = xp.where(weight > 0, total_weight - weight, 0)
    total_weight = xp.where(weight > 0, total_weight, 1)
    residuals = (columns - totals / total_weight) * _scale(total_weight, others)
    return residuals, (weight > 0) & (others == 0)


def _scale(total_weight: Array, others: Array) -> Array:
    """What gives a row less its neighbourhood's mean the row's variance; 0 if it is alone."""
    xp, has_others = backend_of(others), others > 0
    return (
        xp.sqrt(xp.where(has_others, total_weight, 1) / xp.where(has_others, others, 1))
        * has_others
    )


def _by_offset(function: Callable[[Any], Array]) -> Callable[[Any], Array]:
    """Remembers the results for plain offsets, which a short loop gives."""
    remembered = functools.lru_cache(_REMEMBERED)(function)
    return lambda offset: (remembered if isinstance(offset, int) else function)(offset)


def _gaps(x: Array, reach: int) -> Callable[[Any], Array]:
    """The function from an offset, of at most `reach` places, to the distance from that entry."""
    xp = backend_of(x)
    padded = xp.extend(x, reach, reach, math.inf)
    return _by_offset(lambda offset: abs(xp.rows_from(padded, reach + offset, x.shape[-1]) - x))


def _radius(gap: Callable[[Any], Array], neighbors: int) -> Array:
    """The distance to the last neighbour: the best split into so many below and the rest above."""
    xp = backend_of(gap(neighbors))

    def try_split(step: Array, best: Array) -> Array:
        return xp.minimum(best, xp.maximum(gap(-1 - step), gap(neighbors - 1 - step)))

    return xp.short_loop(neighbors - 1, try_split, xp.minimum(gap(-neighbors), gap(neighbors)))


def _nearness(gap: Callable[[Any], Array], radius: Array) -> Callable[[Any], Array]:
    return _by_offset(lambda offset: gap(offset) <= radius)


_ENTRIES = 1 << 20  # of one query's table of distances


class Neighborhoods:
    """Each holds a row, the `neighbors` nearest others, and every row tied with the last of them.

    Repeated points are merged first, so that a large tie costs no more than a single row. A
    neighbourhood is found when it is first asked for.
    """

    def __init__(
        self, x: Floats, y: Floats, neighbors: int, norm: float, weight: Floats | None = None
    ) -> None:
        from scipy.spatial import cKDTree

        order = lexical_order(x)
        is_new = np.append(True, (x[order[1:]] != x[order[:-1]]).any(1))
        self._points, self._point_of = x[order[is_new]], np.empty(len(x), np.intp)
        self._point_of[order] = np.cumsum(is_new) - 1
        terms = y if weight is None else weight * y
        self._sums = NUMPY.segment_sum(terms, self._point_of, len(self._points))
        self._sizes = np.bincount(self._point_of)
        self._masses = np.bincount(self._point_of, weight)
        self._tree = cKDTree(self._points, balanced_tree=False, compact_nodes=False)
        self._neighbors, self._norm = neighbors, norm
        self._total, self._count = np.zeros_like(self._sums), np.zeros(len(self._points))

    def totals(self, rows: Indices | slice = np.s_[:]) -> tuple[Floats, Floats]:
        """The weighted sum of `y` (..., rows), and the weight, around each of `rows`."""
        wanted, size = self._point_of[rows], len(self._points)
        pending, asked = np.unique(wanted[self._count[wanted] == 0]), self._neighbors + 2
        while len(pending):
            asked, still_tied = min(asked, size), []
            for chunk in np.array_split(pending, -(-len(pending) * asked // _ENTRIES)):
                ranks = range(1, asked + 1)
                distance, index = self._tree.query(self._points[chunk], ranks, p=self._norm)
                enough = np.cumsum(self._sizes[index], 1) > self._neighbors
                radius = np.where(enough, distance, np.inf).min(1, keepdims=True)
                inside = distance <= radius * (1 + TIE_TOLERANCE)
                self._total[..., chunk] = (self._sums[..., index] * inside).sum(-1)
                self._count[chunk] = (self._masses[index] * inside).sum(1)
                still_tied.append(chunk[inside[:, -1] & (asked < size)])
            pending, asked = np.concatenate(still_tied), 2 * asked
        return self._total[..., wanted], self._count[wanted]


def lexical_order(x: Floats) -> Indices:
    """The order of the rows of `x` by its first column, then its second, and so on."""
    order = np.argsort(x[:, 0])
    return order if np.diff(x[order, 0]).all() else np.lexsort(x.T[::-1])
