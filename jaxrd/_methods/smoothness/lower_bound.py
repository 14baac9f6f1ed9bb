"""Lower bounds on a smoothness constant, from contrasts whose means cannot exceed it.

The data can show that a function is rough, never that it is smooth. Each class supplies
independent, approximately normal contrasts, and one test on the largest of them is inverted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._methods.bandwidth.pilot import Moments, jump_pilot
from jaxrd._methods.local.problem import Cells, Sample
from jaxrd._methods.minimax.free_part import DIRECTIONS, Geometry
from jaxrd._numerics.arithmetic import normal_tail, safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.padding import pad
from jaxrd._numerics.types import Array, Floats, Indices

_BISECTIONS = 56
_CERTAIN = 40.0  # standard deviations, beyond which a normal tail underflows


class Contrasts(NamedTuple):
    """Estimates whose means are at most the constant. Each array is (sides, contrasts)."""

    value: Array
    sd: Array
    is_two_sided: Array  # the mean is also at least minus the constant
    present: Array


class Pairs(NamedTuple):
    """A group of rows matched to another, in shares. Padding has no mass."""

    contrast: Array  # (pairs,): which one the pair belongs to
    mass: Array  # (pairs,): sums to 1 in each contrast
    step: Array  # (pairs, d): from the low row to the high row, scaled
    outcome: Array  # (pairs, 2): of the low row and of the high row
    sizes: Array  # (sides, contrasts, 2): the rows in the low and in the high group
    is_two_sided: Array  # (sides, contrasts)


def pilot_variances(sample: Sample, is_survey: bool = False) -> Array:
    return jump_pilot(Moments(sample), is_survey).covariance[0, 0]


def second_differences(
    cells: Cells, variance: Array, block_size: Array, triples: Array, is_taylor: bool, size: int
) -> Contrasts:
    """The curvature across each side's first `triples` (sides,) of adjacent blocks of cells.

    It is the middle block's gap from the chord through the outer two, over the largest gap that a
    bound of 1 allows.
    """
    xp = backend_of(variance)
    block = xp.arange(cells.rows.shape[1]) // block_size
    x = xp.where(cells.rows > 0, cells.distance, 0)

    def total(values: Array) -> Array:
        return xp.segment_sum(values, block, 3 * size)

    def by_place(values: Array) -> Array:
        """(3, sides, triples)."""
        return xp.moveaxis(values.reshape(2, size, 3), -1, 0)

    rows = total(cells.rows)
    centre = safe_divide(total(cells.rows * x), rows)
    spread = safe_divide(
        total(cells.rows * (x - centre[:, xp.minimum(block, 3 * size - 1)]) ** 2), rows
    )
    mean = safe_divide(total(cells.rows * cells.mean), rows)
    rows, centre, spread, mean = map(by_place, (rows, centre, spread, mean))

    width = centre[2] - centre[0]
    share = safe_divide(centre[2] - centre[1], width)
    chord = xp.stack([share, -xp.ones_like(share), 1 - share])
    # The same contrast of the blocks' mean squares, in a form that cannot cancel far from 0.
    room = share * (1 - share) * width**2 + (chord * spread).sum(0)
    if is_taylor:
        room = room + 2 * (centre[1] ** 2 + spread[1])
    sd = xp.sqrt(variance[:, None] * safe_divide(chord**2, rows).sum(0))
    present = xp.arange(size)[None] < triples[:, None]
    value = safe_divide(2 * (chord * mean).sum(0), room)
    return Contrasts(value, safe_divide(2 * sd, room), xp.ones_like(present), present)


def slopes(pairs: Pairs, geometry: Geometry, rise_sd: Array | None = None) -> Contrasts:
    """Equations 35 and 38 of Kwon and Kwon (2020): the mean rise over the most that `C = 1` allows.

    A group's sample variance includes the variation of its mean, so `sd` errs on the high side.
    `rise_sd` (sides, contrasts) replaces it where the rows are not independent and alike.
    """
    xp = backend_of(pairs)
    shape, sizes = pairs.is_two_sided.shape, pairs.sizes.reshape(-1, 2)

    def average(values: Array) -> Array:
        return xp.segment_sum(pairs.mass[None] * values.T, pairs.contrast, len(sizes)).T

    outcome = pairs.outcome - pairs.outcome[:1, :1]
    mean = average(outcome)
    variance = safe_divide(average((outcome - mean[pairs.contrast]) ** 2), sizes - 1).sum(1)
    room = average(geometry.rise_and_fall(pairs.step)[0][:, None])[:, 0]
    spread = xp.sqrt(variance) if rise_sd is None else rise_sd.ravel()
    value, sd = safe_divide(mean[:, 1] - mean[:, 0], room), safe_divide(spread, room)
    present = (sizes[:, 0] > 0).reshape(shape)
    return Contrasts(value.reshape(shape), sd.reshape(shape), pairs.is_two_sided, present)


def lower_bounds(contrasts: Contrasts, alpha: Array, one_by_one: bool) -> Array:
    """The estimate and the lower limit (rows), pooled, on the left and on the right (columns).

    They are the constants at which the largest t-statistic is the median and the `1 - alpha`
    quantile of its distribution when every mean is as large as the constant allows. The contrasts
    are independent, so that distribution is a product of (folded) normal ones. With `one_by_one`
    the statistic is the smallest p-value instead (Šidák), so that a precise contrast near 0 cannot
    mask a large, noisy one.
    """
    xp = backend_of(contrasts.value)
    # A row for each of the six bounds, and a column for each contrast.
    value, sd, is_two_sided, present = (values.reshape(1, -1) for values in contrasts)
    sides = xp.repeat(
        xp.array([[True, True], [True, False], [False, True]] * 2), value.size // 2, 1
    )
    log_level = xp.log1p(-xp.repeat(xp.array([0.5, alpha]), 3))
    size, scale = xp.where(is_two_sided, abs(value), value), xp.where(sd > 0, sd, 1)
    included = present & sides
    noisy = included & (sd > 0)
    t = xp.where(noisy, size / scale, -xp.inf)
    t = t if one_by_one else t.max(1, keepdims=True)

    def is_rejected(bound: Array) -> Array:
        mean = bound[:, None] / scale
        tail = normal_tail(t - mean) + xp.where(is_two_sided, normal_tail(t + mean), 0)
        log_cdf = xp.log1p(-xp.minimum(tail, 1))
        log_cdf = log_cdf.max(1, keepdims=True) if one_by_one else log_cdf
        return xp.where(noisy, log_cdf, 0).sum(1) > log_level

    def halve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = state
        return xp.where(is_rejected(low + width / 2), low + width / 2, low), width / 2

    limit = xp.where(noisy, abs(size) + _CERTAIN * sd, 0).max(1)
    bound = xp.fori_loop(0, _BISECTIONS, halve, (xp.zeros_like(limit), limit))[0]
    # A contrast with no noise is a bound in itself.
    return xp.maximum(bound, xp.where(included & ~noisy, size, 0).max(1)).reshape(2, 3)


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
    """The pairs of opposite orthants among `rows` that are large enough to compare.

    The cut is at each variable's median. The high group lies above it in every monotone variable,
    and the low group below. No outcome is read, so any such matching gives a valid bound.
    """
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


def _match(groups: Groups, weight: Floats) -> tuple[Indices, Floats]:
    """(pairs, 2) rows of equal rank, and their shares, so that unequal groups use every row."""
    totals = [weight[rows].cumsum() for rows in groups[:2]]
    low, high = (total / total[-1] for total in totals)
    ends = np.union1d(low, high)
    rows = groups.low[low.searchsorted(ends)], groups.high[high.searchsorted(ends)]
    return np.column_stack(rows), np.diff(ends, prepend=0)


def matched_pairs(
    x: Floats, y: Floats, weight: Floats, sides: list[list[Groups]], length: Callable[[int], int]
) -> Pairs:
    """The pairs of every contrast. `length` gives the padded length of an axis."""
    width = length(max(map(len, sides)))
    sizes, is_two_sided = np.zeros((2, width, 2)), np.zeros((2, width), bool)
    parts = []
    for side, contrasts in enumerate(sides):
        for place, groups in enumerate(contrasts):
            sizes[side, place] = len(groups.low), len(groups.high)
            is_two_sided[side, place] = groups.is_two_sided
            rows, mass = _match(groups, weight)
            parts.append((np.full(len(mass), side * width + place), mass, rows.T))
    pairs = length(sum(len(part[0]) for part in parts))
    contrast, mass, rows = (pad(np.concatenate(p, -1), pairs) for p in zip(*parts, strict=True))
    step = x[rows[1]] - x[rows[0]]
    outcome = np.where(mass[:, None] > 0, y[rows.T], 0)
    return Pairs(contrast, mass, step, outcome, sizes, is_two_sided)
