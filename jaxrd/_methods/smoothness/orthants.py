"""Each side's rows cut into a low and a high group, and matched, to bound a Lipschitz constant.

The cut is at each running variable's median. The high group lies above it in every monotone
variable and the low group below. Variables with no direction give further, disjoint pairs of
opposite orthants. Nothing here looks at the outcome, so any such matching gives a valid bound.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._data.columns import Floats
from jaxrd._data.ordering import Rows
from jaxrd._data.region import Region
from jaxrd._engine.padding import bucket, pad
from jaxrd._methods.smoothness.lower_bound import Pairs
from jaxrd.core._lipschitz import DIRECTIONS

SMALLEST_GROUP = 10  # rows, for its mean to be about normal and its variance to be known
_CODE_BITS = 62


class Groups(NamedTuple):
    low: Rows
    high: Rows
    is_two_sided: bool


def _above_median(values: Floats) -> NDArray[np.bool_]:
    """Rows tied at the median go to whichever half leaves the two more even."""
    median = np.median(values)
    return min(values > median, values >= median, key=lambda m: abs(2 * m.sum() - len(m)))


def opposite_groups(region: Region, rows: Rows) -> list[Groups]:
    """The pairs of opposite orthants among `rows` that are large enough to compare."""
    rows = rows[np.lexsort(region.x[rows].T[::-1])]
    x = region.x[rows]
    varies = x.min(0) < x.max(0)
    if not varies.any():
        return []
    signs = np.array([DIRECTIONS[each] for each in region.direction])[varies]
    is_high = np.array([_above_median(column) for column in x.T[varies]]) ^ (signs < 0)[:, None]
    half = is_high[np.argmax(signs != 0)]
    agrees = is_high == half
    kept = np.flatnonzero(agrees[signs != 0].all(0))
    codes = (1 << np.arange(len(signs)) % _CODE_BITS) @ agrees[:, kept]
    order = np.argsort(codes, kind="stable")
    orthants = np.split(kept[order], np.flatnonzero(np.diff(codes[order])) + 1)
    groups = (Groups(rows[o[~half[o]]], rows[o[half[o]]], not signs.any()) for o in orthants)
    return [g for g in groups if min(len(g.low), len(g.high)) >= SMALLEST_GROUP]


def _match(groups: Groups) -> tuple[Rows, Floats]:
    """(pairs, 2) rows of equal rank, and their shares, so that unequal groups use every row."""
    low, high = len(groups.low), len(groups.high)
    ends = np.union1d(np.arange(1, low + 1) * high, np.arange(1, high + 1) * low)
    rows = np.column_stack([groups.low[(ends - 1) // high], groups.high[(ends - 1) // low]])
    return rows, np.diff(ends, prepend=0) / (low * high)


def matched_pairs(region: Region, sides: list[list[Groups]], width: int) -> Pairs:
    """The padded arrays that the core takes, for up to `width` contrasts a side."""
    sizes, is_two_sided = np.zeros((2, width, 2)), np.zeros((2, width), bool)
    parts = []
    for side, contrasts in enumerate(sides):
        for place, groups in enumerate(contrasts):
            sizes[side, place] = len(groups.low), len(groups.high)
            is_two_sided[side, place] = groups.is_two_sided
            rows, mass = _match(groups)
            parts.append((np.full(len(mass), side * width + place), mass, rows.T))
    length = bucket(sum(len(part[0]) for part in parts), 4096)
    contrast, mass, rows = (pad(np.concatenate(p, -1), length) for p in zip(*parts, strict=True))
    step = region.x[rows[1]] - region.x[rows[0]]
    outcome = np.where(mass[:, None] > 0, region.y[rows.T], 0)
    fields: Any = (contrast, mass, step, outcome, sizes, is_two_sided)
    return Pairs(*fields)
