"""Lower bounds on a smoothness constant, from contrasts whose means cannot exceed it.

The data can show that a function is rough, never that it is smooth. Each class supplies
independent, approximately normal contrasts, and one test on the largest of them is inverted.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrd._methods.bandwidth.pilot import Moments, jump_pilot
from jaxrd._methods.inference.critical_value import normal_tail
from jaxrd._methods.local.cells import Cells
from jaxrd._methods.local.problem import Sample
from jaxrd._numerics.arrays import safe_divide
from jaxrd.core._lipschitz import Lipschitz

_BISECTIONS = 64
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
    step: Array  # (pairs, d): from the low row to the high row
    outcome: Array  # (pairs, 2): of the low row and of the high row
    sizes: Array  # (sides, contrasts, 2): the rows in the low and in the high group
    is_two_sided: Array  # (sides, contrasts)


def pilot_variances(sample: Sample) -> Array:
    moments = Moments(sample, sample.columns)
    return jump_pilot(moments).covariance[0, 0]


def second_differences(
    cells: Cells, variance: Array, block_size: Array, triples: Array, is_taylor: Array, size: int
) -> Contrasts:
    """The curvature across each side's first `triples` (sides,) of adjacent blocks of cells.

    It is the middle block's gap from the chord through the outer two, over the largest gap that a
    bound of 1 allows.
    """
    block = jnp.arange(cells.rows.shape[1]) // block_size
    x = jnp.where(cells.rows > 0, cells.distance, 0)

    def total(values: Array) -> Array:
        return jax.ops.segment_sum(values.T, block, 3 * size, indices_are_sorted=True).T

    def by_place(values: Array) -> Array:
        """(3, sides, triples)."""
        return jnp.moveaxis(values.reshape(2, size, 3), -1, 0)

    rows = total(cells.rows)
    centre = safe_divide(total(cells.rows * x), rows)
    spread = safe_divide(total(cells.rows * (x - centre[:, block]) ** 2), rows)
    mean = safe_divide(total(cells.rows * cells.mean), rows)
    rows, centre, spread, mean = map(by_place, (rows, centre, spread, mean))

    width = centre[2] - centre[0]
    share = safe_divide(centre[2] - centre[1], width)
    chord = jnp.stack([share, -jnp.ones_like(share), 1 - share])
    # The same contrast of the blocks' mean squares, in a form that cannot cancel far from 0.
    room = share * (1 - share) * width**2 + (chord * spread).sum(0)
    room = room + jnp.where(is_taylor, 2 * (centre[1] ** 2 + spread[1]), 0)
    sd = jnp.sqrt(variance[:, None] * safe_divide(chord**2, rows).sum(0))
    present = jnp.arange(size)[None] < triples[:, None]
    value = safe_divide(2 * (chord * mean).sum(0), room)
    return Contrasts(value, safe_divide(2 * sd, room), jnp.ones_like(present), present)


def slopes(pairs: Pairs, unit_class: Lipschitz) -> Contrasts:
    """Equations 35 and 38 of Kwon and Kwon (2020): the mean rise over the most that `C = 1` allows.

    A group's sample variance includes the variation of its mean, so `sd` errs on the high side.
    """
    shape, sizes = pairs.is_two_sided.shape, pairs.sizes.reshape(-1, 2)

    def average(values: Array) -> Array:
        return jax.ops.segment_sum(pairs.mass[:, None] * values, pairs.contrast, len(sizes))

    outcome = pairs.outcome - pairs.outcome[:1, :1]
    mean = average(outcome)
    variance = safe_divide(average((outcome - mean[pairs.contrast]) ** 2), sizes - 1).sum(1)
    room = average(unit_class.envelope(pairs.step)[1][:, None])[:, 0]
    value, sd = safe_divide(mean[:, 1] - mean[:, 0], room), safe_divide(jnp.sqrt(variance), room)
    present = (sizes[:, 0] > 0).reshape(shape)
    return Contrasts(value.reshape(shape), sd.reshape(shape), pairs.is_two_sided, present)


def lower_bounds(contrasts: Contrasts, alpha: Array, one_by_one: Array) -> Array:
    """The estimate and the lower limit (rows), pooled, on the left and on the right (columns).

    They are the constants at which the largest t-statistic is the median and the `1 - alpha`
    quantile of its distribution when every mean is as large as the constant allows. The contrasts
    are independent, so that distribution is a product of (folded) normal ones. With `one_by_one`
    the statistic is the smallest p-value instead (Šidák), so that a precise contrast near 0 cannot
    mask a large, noisy one.
    """
    value, sd, is_two_sided, present = contrasts
    size = jnp.where(is_two_sided, jnp.abs(value), value)
    scale = jnp.where(sd > 0, sd, 1)

    def solve(tail: Array, sides: Array) -> Array:
        included = present & sides[:, None]
        noisy = included & (sd > 0)
        t = jnp.where(noisy, size / scale, -jnp.inf)
        t = jnp.where(one_by_one, t, t.max())

        def is_rejected(bound: Array) -> Array:
            far_tail = jnp.where(is_two_sided, normal_tail(t + bound / scale), 0)
            log_cdf = jnp.log1p(-jnp.minimum(normal_tail(t - bound / scale) + far_tail, 1))
            joint = jnp.where(noisy, jnp.where(one_by_one, log_cdf.max(), log_cdf), 0).sum()
            return joint > jnp.log1p(-tail)

        def halve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            low, width = state
            return jnp.where(is_rejected(low + width / 2), low + width / 2, low), width / 2

        limit = jnp.where(noisy, jnp.abs(size) + _CERTAIN * sd, 0).max()
        bound = lax.fori_loop(0, _BISECTIONS, halve, (jnp.zeros_like(limit), limit))[0]
        # A contrast with no noise is a bound in itself.
        return jnp.maximum(bound, jnp.where(included & ~noisy, size, 0).max())

    sides = jnp.array([[True, True], [True, False], [False, True]])
    return jax.vmap(jax.vmap(solve, (None, 0)), (0, None))(jnp.stack([0.5, alpha]), sides)
