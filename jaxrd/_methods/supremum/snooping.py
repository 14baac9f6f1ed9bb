"""Critical values for a t-statistic's supremum over bandwidths (Armstrong and Kolesár 2018)."""

from typing import NamedTuple

import numpy as np

from jaxrd._methods.inference.critical_value import upper_quantile
from jaxrd._methods.local.kernels import PolynomialKernel
from jaxrd._methods.supremum import ornstein_uhlenbeck
from jaxrd._methods.supremum.equivalent_kernel import Design, path_law
from jaxrd._methods.supremum.sampler import cumulate, quantile, share_below
from jaxrd._numerics.backend import NUMPY, backend_of
from jaxrd._numerics.factors import local_factor, principal_factor
from jaxrd._numerics.types import Array

# How far the quantile falls for each unit of standard deviation that the simulation leaves out.
# Coupled simulations give up to 0.28 for the components of a smooth path under a polynomial
# kernel, and up to 0.53 otherwise.
_LOSS_PER_SMOOTH_SD = 0.3
_LOSS_PER_SD = 0.55
# A path near level u bends by u times its variogram. A third covers levels up to 8 between grid
# points, and up to 4 under a bridge, which ignores the bend.
_LOSS_PER_BEND = 1 / 3


class Snooped(NamedTuple):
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
        correlation, bridge = path_law(design, step * np.array([-0.5, 0.0, 0.5]))
        variogram = 2 * (1 - correlation)
        # The variance of the midpoint about the chord, less what a Brownian bridge puts back.
        midpoint = (variogram[0, 1] + variogram[1, 2]) / 2 - (variogram[0, 2] + bridge.sum()) / 4
        bend = variogram[0, 2] - bridge.sum()
        return np.maximum(_LOSS_PER_SD * np.sqrt(np.abs(midpoint)), _LOSS_PER_BEND * np.abs(bend))

    return np.array([error(step) for step in steps])


def factorize(design: Design, log_h: Array) -> Path:
    correlation, bridge = path_law(design, log_h)
    loadings, left_out = principal_factor(correlation)
    smooth = isinstance(design.kernel, PolynomialKernel) and not design.jumps.size.any()
    return Path(loadings, bridge, left_out * np.where(smooth, _LOSS_PER_SMOOTH_SD, _LOSS_PER_SD))


def factorize_blocks(blocks: Array) -> tuple[Array, Array, Array]:
    """Each block's own factor and mixing, and the error in the quantile at each rank of those."""
    (loadings, left_out), mixing = NUMPY.map(local_factor, blocks)
    return loadings, mixing, _LOSS_PER_SD * left_out.max(0)


def unadjusted(alpha: Array, sides: int) -> Snooped:
    """The answer for one bandwidth."""
    return Snooped(upper_quantile(alpha / sides), 0 * alpha, 1 - alpha)


def from_counts(counts: Array, rows: Array, alpha: Array, sides: int) -> Snooped:
    """The answer at each level `alpha`, from the histogram in the matching one of `rows`."""
    cumulated, draws = cumulate(counts), counts[0].sum()
    usual = unadjusted(alpha, sides)

    value, mc_error, coverage = np.empty((3, len(rows)))
    for row in np.unique(rows):
        at = rows == row
        value[at], mc_error[at] = quantile(cumulated[row], alpha[at], draws)
        coverage[at] = share_below(cumulated[row], usual.value[at])
    # Looking at more bandwidths cannot help, whatever the Monte Carlo noise says.
    return Snooped(
        np.maximum(value, usual.value), mc_error, np.minimum(coverage, usual.naive_coverage)
    )


def for_uniform_kernel(duration: Array, alpha: Array, sides: int) -> Snooped:
    """The exact answer, given the `uniform_duration` of each ratio."""
    xp, usual = backend_of(duration), unadjusted(alpha, sides)
    duration = xp.maximum(duration, 1e-20)  # rounding can leave a ratio next to 1 with none at all
    missed = ornstein_uhlenbeck.exceedance(usual.value, duration, sides)
    value = ornstein_uhlenbeck.supremum_quantile(duration, alpha, sides)
    return Snooped(value, usual.mc_error, xp.clip(1 - missed, 0, usual.naive_coverage))
