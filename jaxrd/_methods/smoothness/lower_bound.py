"""Lower bounds on a smoothness constant, from contrasts whose means cannot exceed it.

The data can show that a function is rough, never that it is smooth. Each class supplies
independent, approximately normal contrasts, and one test on the largest of them is inverted.
"""

from typing import NamedTuple

from jaxrd._methods.bandwidth.pilot import Moments, jump_pilot
from jaxrd._methods.local.cells import Cells
from jaxrd._methods.local.problem import Sample
from jaxrd._methods.minimax.remainders import Geometry
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.normal import normal_tail
from jaxrd._numerics.types import Array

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


def pilot_variances(sample: Sample) -> Array:
    moments = Moments(sample, sample.columns)
    return jump_pilot(moments).covariance[0, 0]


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


def slopes(pairs: Pairs, geometry: Geometry) -> Contrasts:
    """Equations 35 and 38 of Kwon and Kwon (2020): the mean rise over the most that `C = 1` allows.

    A group's sample variance includes the variation of its mean, so `sd` errs on the high side.
    """
    xp = backend_of(pairs)
    shape, sizes = pairs.is_two_sided.shape, pairs.sizes.reshape(-1, 2)

    def average(values: Array) -> Array:
        return xp.segment_sum(pairs.mass[None] * values.T, pairs.contrast, len(sizes)).T

    outcome = pairs.outcome - pairs.outcome[:1, :1]
    mean = average(outcome)
    variance = safe_divide(average((outcome - mean[pairs.contrast]) ** 2), sizes - 1).sum(1)
    room = average(geometry.rise_and_fall(pairs.step)[0][:, None])[:, 0]
    value, sd = safe_divide(mean[:, 1] - mean[:, 0], room), safe_divide(xp.sqrt(variance), room)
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
    xp = backend_of(alpha)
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
