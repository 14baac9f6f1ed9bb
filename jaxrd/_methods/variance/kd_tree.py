"""Nearest neighbours in several dimensions, found with a k-d tree and never an n-by-n matrix."""

import numpy as np

from jaxrd._methods.variance.neighbors import TIE_TOLERANCE
from jaxrd._numerics.types import Floats

_ENTRIES = 1 << 20  # of one query's table of distances


def neighborhood_totals(
    x: Floats, y: Floats, neighbors: int, norm: float, weight: Floats | None = None
) -> tuple[Floats, Floats]:
    """The weighted sum of `y`, and the weight, in each row's neighbourhood.

    It holds the row, the `neighbors` nearest others, and every row tied with the last of them.
    Repeated points are merged first, so that a large tie costs no more than a single row.
    """
    from scipy.spatial import cKDTree

    order = np.lexsort(x.T)
    is_new = np.append(True, (x[order[1:]] != x[order[:-1]]).any(1))
    points, point_of = x[order[is_new]], np.empty(len(x), np.intp)
    point_of[order] = np.cumsum(is_new) - 1
    sums = np.bincount(point_of, y if weight is None else weight * y)
    sizes, masses = np.bincount(point_of), np.bincount(point_of, weight)

    tree = cKDTree(points)
    total, count = np.zeros(len(points)), np.zeros(len(points))
    pending, asked = np.arange(len(points)), neighbors + 2
    while len(pending):
        asked, still_tied = min(asked, len(points)), []
        for chunk in np.array_split(pending, -(-len(pending) * asked // _ENTRIES)):
            distance, index = tree.query(points[chunk], range(1, asked + 1), p=norm)
            enough = np.cumsum(sizes[index], 1) > neighbors
            radius = np.where(enough, distance, np.inf).min(1, keepdims=True)
            inside = distance <= radius * (1 + TIE_TOLERANCE)
            total[chunk] = (sums[index] * inside).sum(1)
            count[chunk] = (masses[index] * inside).sum(1)
            still_tied.append(chunk[inside[:, -1] & (asked < len(points))])
        pending, asked = np.concatenate(still_tied), 2 * asked
    return total[point_of], count[point_of]
