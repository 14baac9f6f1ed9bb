"""Each side's rows cut into a low and a high group, and matched, to bound a Lipschitz constant.

The cut is at each running variable's median. The high group lies above it in every monotone
variable and the low group below. Variables with no direction give further, disjoint pairs of
opposite orthants. Nothing here looks at the outcome, so any such matching gives a valid bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._methods.minimax.remainders import DIRECTIONS, Geometry
from jaxrd._methods.smoothness.lower_bound import Pairs
from jaxrd._numerics.padding import pad
from jaxrd._numerics.types import Floats, Indices

SMALLEST_GROUP = 10  # rows, for its mean to be about normal and its variance to be known
_CODE_BITS = 62


class Groups(NamedTuple):
    low: Indices
    high: Indices
    is_two_sided: bool


def _above_median(values: Floats) -> NDArray[np.bool_]:
    """Rows tied at the median go to whichever half leaves the two more even."""
    median = np.median(values)
    return min(values > median, values >= median, key=lambda m: abs(2 * m.sum() - len(m)))


def opposite_groups(x: Floats, geometry: Geometry, rows: Indices) -> list[Groups]:
    """The pairs of opposite orthants among `rows` that are large enough to compare."""
    rows = rows[np.lexsort(x[rows].T[::-1])]
    x = x[rows]
    varies = x.min(0) < x.max(0)
    if not varies.any():
        return []
    signs = np.array([DIRECTIONS[each] for each in geometry.directions])[varies]
    is_high = np.array([_above_median(column) for column in x.T[varies]]) ^ (signs < 0)[:, None]
    half = is_high[np.argmax(signs != 0)]
    agrees = is_high == half
    kept = np.flatnonzero(agrees[signs != 0].all(0))
    codes = (1 << np.arange(len(signs)) % _CODE_BITS) @ agrees[:, kept]
    order = np.argsort(codes, kind="stable")
    orthants = np.split(kept[order], np.flatnonzero(np.diff(codes[order])) + 1)
    groups = (Groups(rows[o[~half[o]]], rows[o[half[o]]], not signs.any()) for o in orthants)
    return [g for g in groups if min(len(g.low), len(g.high)) >= SMALLEST_GROUP]


def _match(groups: Groups) -> tuple[Indices, Floats]:
    """(pairs, 2) rows of equal rank, and their shares, so that unequal groups use every row."""
    low, high = len(groups.low), len(groups.high)
    ends = np.union1d(np.arange(1, low + 1) * high, np.arange(1, high + 1) * low)
    rows = np.column_stack([groups.low[(ends - 1) // high], groups.high[(ends - 1) // low]])
    return rows, np.diff(ends, prepend=0) / (low * high)


def matched_pairs(
    x: Floats, y: Floats, sides: list[list[Groups]], length: Callable[[int], int]
) -> Pairs:
    """The pairs of every contrast. `length` gives the padded length of an axis."""
    width = length(max(map(len, sides)))
    sizes, is_two_sided = np.zeros((2, width, 2)), np.zeros((2, width), bool)
    parts = []
    for side, contrasts in enumerate(sides):
        for place, groups in enumerate(contrasts):
            sizes[side, place] = len(groups.low), len(groups.high)
            is_two_sided[side, place] = groups.is_two_sided
            rows, mass = _match(groups)
            parts.append((np.full(len(mass), side * width + place), mass, rows.T))
    pairs = length(sum(len(part[0]) for part in parts))
    contrast, mass, rows = (pad(np.concatenate(p, -1), pairs) for p in zip(*parts, strict=True))
    step = x[rows[1]] - x[rows[0]]
    outcome = np.where(mass[:, None] > 0, y[rows.T], 0)
    return Pairs(contrast, mass, step, outcome, sizes, is_two_sided)
