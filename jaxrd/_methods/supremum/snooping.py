"""Critical values for a t-statistic's supremum over bandwidths (Armstrong and Kolesár 2018b)."""

from typing import NamedTuple

import numpy as np

from jaxrd._methods.inference.critical_value import upper_quantile
from jaxrd._methods.local.kernels import PolynomialKernel
from jaxrd._methods.supremum import ornstein_uhlenbeck
from jaxrd._methods.supremum.equivalent_kernel import Design, path_law
from jaxrd._methods.supremum.sampler import cumulate, quantile, share_below
from jaxrd._numerics.backend import NUMPY
from jaxrd._numerics.factors import leading_components, local_factor, principal_factor
from jaxrd._numerics.types import Array

# How far the quantile falls for each unit of standard deviation that the simulation leaves out.
# Coupled simulations give up to 0.28 for the components of a smooth path under a polynomial
# kernel, and up to 0.53 otherwise.
_LOSS_PER_SMOOTH_SD = 0.3
_LOSS_PER_SD = 0.55
# A path near level u bends by u times its variogram. A third covers levels up to 8 between grid
# points, and up to 4 under a bridge, which ignores the bend. Higher levels lose in proportion.
_LOSS_PER_BEND = 1 / 3


class Snooped(NamedTuple):
    value: Array
    mc_error: Array
    naive_coverage: Array


class Path(NamedTuple):
    loadings: Array  # (bandwidths, columns)
    bridge: Array  # (bandwidths,)
    rank_errors: Array  # (columns + 1,): the error in the quantile from so many columns


def grid_errors(design: Design, steps: Array, level: float) -> Array:
    """The error in a quantile near `level` from each ascending log spacing, around bandwidth 1."""
    correlation, bridge = path_law(design, np.concatenate([-steps[::-1], [0.0], steps]) / 2)
    variogram, swept, centre = 2 * (1 - correlation), bridge.cumsum(), len(steps)
    low, high = centre - 1 - np.arange(centre), centre + 1 + np.arange(centre)
    whole, bridged = variogram[low, high], swept[high] - swept[low]
    # The variance of the midpoint about the chord, less what a Brownian bridge puts back.
    midpoint = (variogram[low, centre] + variogram[centre, high]) / 2 - (whole + bridged) / 4
    per_bend = _LOSS_PER_BEND * max(1, level / (4 if design.jumps.size.any() else 8))
    return np.maximum(_LOSS_PER_SD * np.sqrt(np.abs(midpoint)), per_bend * np.abs(whole - bridged))


def factorize(design: Design, log_h: Array, budget: float) -> Path:
    """With enough columns for an error in the quantile below `budget`."""
    correlation, bridge = path_law(design, log_h)
    is_rough = design.jumps.size.any()
    is_plain = isinstance(design.kernel, PolynomialKernel) and not is_rough
    loss = _LOSS_PER_SMOOTH_SD if is_plain else _LOSS_PER_SD
    quick = None if is_rough else leading_components(correlation, budget / loss)
    loadings, left_out = quick or principal_factor(correlation)
    return Path(loadings, bridge, loss * left_out)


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
    usual = upper_quantile(alpha / sides)
    value, mc_error, coverage = np.empty((3, len(rows)))
    for row in np.unique(rows):
        at = rows == row
        value[at], mc_error[at] = quantile(cumulated[row], alpha[at], draws)
        coverage[at] = share_below(cumulated[row], usual[at])
    return no_better_than_one(Snooped(value, mc_error, coverage), alpha, sides)


def no_better_than_one(found: Snooped, alpha: Array, sides: int) -> Snooped:
    """Looking at more bandwidths cannot help, whatever the Monte Carlo noise says."""
    usual = unadjusted(alpha, sides)
    coverage = np.clip(found.naive_coverage, 0, usual.naive_coverage)
    return Snooped(np.maximum(found.value, usual.value), found.mc_error, coverage)


def for_uniform_kernel(duration: Array, alpha: Array, sides: int) -> Snooped:
    """The exact answer, given the `uniform_duration` of each ratio."""
    usual = unadjusted(alpha, sides)
    duration = np.maximum(duration, 1e-20)  # rounding can leave a ratio next to 1 with none at all
    missed = ornstein_uhlenbeck.exceedance(usual.value, duration, sides)
    value = ornstein_uhlenbeck.supremum_quantile(duration, alpha, sides, usual.value, missed)
    return no_better_than_one(Snooped(value, usual.mc_error, 1 - missed), alpha, sides)
