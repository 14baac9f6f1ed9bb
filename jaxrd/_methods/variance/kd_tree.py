"""Nearest neighbours in several dimensions, found with a k-d tree and never an n-by-n matrix."""

import numpy as np

from jaxrd._methods.variance.neighbors import TIE_TOLERANCE
from jaxrd._numerics.types import Floats, Indices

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
        self._sums = np.bincount(self._point_of, y if weight is None else weight * y)
        self._sizes = np.bincount(self._point_of)
        self._masses = np.bincount(self._point_of, weight)
        self._tree = cKDTree(self._points, balanced_tree=False, compact_nodes=False)
        self._neighbors, self._norm = neighbors, norm
        self._total, self._count = np.zeros((2, len(self._points)))

    def totals(self, rows: Indices | slice) -> tuple[Floats, Floats]:
        """The weighted sum of `y`, and the weight, in the neighbourhood of each of `rows`."""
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
                self._total[chunk] = (self._sums[index] * inside).sum(1)
                self._count[chunk] = (self._masses[index] * inside).sum(1)
                still_tied.append(chunk[inside[:, -1] & (asked < size)])
            pending, asked = np.concatenate(still_tied), 2 * asked
        return self._total[wanted], self._count[wanted]


def lexical_order(x: Floats) -> Indices:
    """The order of the rows of `x` by its first column, then its second, and so on."""
    order = np.argsort(x[:, 0])
    return order if np.diff(x[order, 0]).all() else np.lexsort(x.T[::-1])


def neighborhood_totals(
    x: Floats, y: Floats, neighbors: int, norm: float, weight: Floats | None = None
) -> tuple[Floats, Floats]:
    """For every row."""
    return Neighborhoods(x, y, neighbors, norm, weight).totals(slice(None))
