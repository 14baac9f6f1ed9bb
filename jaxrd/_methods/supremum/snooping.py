"""Critical values for a t-statistic's supremum over bandwidths (Armstrong and Kolesár 2018)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrd._methods.inference.critical_value import upper_quantile
from jaxrd._methods.supremum import ornstein_uhlenbeck
from jaxrd._methods.supremum.equivalent_kernel import (
    Design,
    TracedPolynomial,
    path_law,
    uniform_duration,
)
from jaxrd._methods.supremum.sampler import cumulate, quantile, share_below
from jaxrd._numerics.factors import local_factor, principal_factor

# How far the quantile falls for each unit of standard deviation that the simulation leaves out.
# Coupled simulations give up to 0.28 for the components of a smooth path under a polynomial
# kernel, and up to 0.53 otherwise.
_LOSS_PER_SMOOTH_SD = 0.3
_LOSS_PER_SD = 0.55
# A path near level u bends by u times its variogram. A third covers levels up to 8 between grid
# points, and up to 4 under a bridge, which ignores the bend.
_LOSS_PER_BEND = 1 / 3


class Adjustment(NamedTuple):
    value: Array
    mc_error: Array
    naive_coverage: Array


class Path(NamedTuple):
    loadings: Array  # (bandwidths, bandwidths)
    bridge: Array  # (bandwidths,)
    rank_errors: Array  # (bandwidths + 1,): the error in the quantile from so many columns


def grid_errors(design: Design, steps: Array) -> Array:
    """The error in the quantile from a grid of each log spacing, judged around bandwidth 1."""

    def error(step: Array) -> Array:
        correlation, bridge = path_law(design, step * jnp.array([-0.5, 0.0, 0.5]))
        variogram = 2 * (1 - correlation)
        # The variance of the midpoint about the chord, less what a Brownian bridge puts back.
        midpoint = (variogram[0, 1] + variogram[1, 2]) / 2 - (variogram[0, 2] + bridge.sum()) / 4
        bend = variogram[0, 2] - bridge.sum()
        return jnp.maximum(
            _LOSS_PER_SD * jnp.sqrt(jnp.abs(midpoint)), _LOSS_PER_BEND * jnp.abs(bend)
        )

    return lax.map(error, steps)


def factorize(design: Design, log_h: Array) -> Path:
    correlation, bridge = path_law(design, log_h)
    loadings, left_out = principal_factor(correlation)
    smooth = isinstance(design.kernel, TracedPolynomial) & ~design.jumps.size.any()
    return Path(loadings, bridge, left_out * jnp.where(smooth, _LOSS_PER_SMOOTH_SD, _LOSS_PER_SD))


def factorize_blocks(blocks: Array) -> tuple[Array, Array, Array]:
    """Each block's own factor and mixing, and the error in the quantile at each rank of those."""
    (loadings, left_out), mixing = jax.vmap(local_factor)(blocks)
    return loadings, mixing, _LOSS_PER_SD * left_out.max(0)


def unadjusted(alpha: Array, sides: Array) -> Adjustment:
    """The answer for one bandwidth."""
    return Adjustment(upper_quantile(alpha / sides), jnp.zeros_like(alpha), 1 - alpha)


def from_counts(counts: Array, rows: Array, alpha: Array, sides: Array) -> Adjustment:
    """The answer at each level `alpha`, from the histogram in the matching one of `rows`."""
    cumulated, draws = cumulate(counts), counts[0].sum()
    usual = unadjusted(alpha, sides)

    def read(entry: tuple[Array, Array, Array]) -> tuple[Array, ...]:
        row, alpha, usual_value = entry
        return *quantile(cumulated[row], alpha, draws), share_below(cumulated[row], usual_value)

    value, mc_error, coverage = lax.map(read, (rows, alpha, usual.value))
    # Looking at more bandwidths cannot help, whatever the Monte Carlo noise says.
    return Adjustment(
        jnp.maximum(value, usual.value), mc_error, jnp.minimum(coverage, usual.naive_coverage)
    )


def for_uniform_kernel(
    ratio: Array, alpha: Array, sides: Array, order: Array, inside: Array
) -> Adjustment:
    usual = unadjusted(alpha, sides)
    # Rounding can leave a ratio next to 1 with no duration at all.
    duration = jnp.maximum(uniform_duration(ratio, order, inside), 1e-20)
    missed = ornstein_uhlenbeck.exceedance(usual.value, duration, sides)
    value = ornstein_uhlenbeck.supremum_quantile(duration, alpha, sides)
    return Adjustment(value, usual.mc_error, jnp.clip(1 - missed, 0, usual.naive_coverage))
