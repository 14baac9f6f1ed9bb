"""The jump in a density: a local linear fit to the heights of a histogram (McCrary 2008)."""

from typing import NamedTuple

from jaxrd._methods.bandwidth.tuning import Noise, best_bandwidth
from jaxrd._methods.inference.interval import loss
from jaxrd._methods.inference.linear_estimate import LinearEstimate
from jaxrd._methods.local.basis import local_basis
from jaxrd._methods.local.bias import unit_bias
from jaxrd._methods.local.kernels import TRIANGULAR
from jaxrd._methods.local.problem import Method, Sample
from jaxrd._methods.smoothness.rule_of_thumb import rule_from_rows
from jaxrd._numerics.arithmetic import safe_sqrt
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar


class Binning(NamedTuple):
    """What the fit needs to know of the histogram."""

    rows: Scalar
    width: Scalar
    step: Scalar  # of the lattice; 0 for a continuous score
    height: Scalar  # near the cutoff


class DensityJump(NamedTuple):
    linear: LinearEstimate
    densities: Array  # (sides,)
    M: Array
    h: Array


def density_jump(
    bins: Sample, binning: Binning, M: Scalar | None, h: Scalar | None, alpha: Scalar
) -> DensityJump:
    """`bins` holds each bin's height at its centre. `M` and `h` are chosen where they are None."""
    xp = backend_of(bins.distance)
    bound = _rule_of_thumb(bins) if M is None else xp.asarray(M)
    per_height = 1 / (binning.rows * binning.width)  # a bin's variance, if its count is Poisson
    if h is None:
        noise = Noise(xp.ones(2) * binning.height * per_height)
        widths = best_bandwidth(bins, noise, bound, loss("mse", alpha, alpha), TRIANGULAR, Method())
    else:
        widths = xp.ones(2) * h
    a = local_basis(bins.distance, None, widths, bins.reach, TRIANGULAR, 1).weights()
    densities, squares = xp.sums(a * bins.outcome, a * a * bins.outcome)
    jump = densities[1] - densities[0]
    variance = squares.sum() * per_height - jump**2 / binning.rows
    # A height is the density's mean over its bin, whose curvature the same M bounds.
    averaging = (binning.width**2 - binning.step**2) / 12
    bias = unit_bias(a, bins.distance, "holder", 1, plain=True, signed=False).sum() + averaging
    linear = LinearEstimate(jump, safe_sqrt(variance), bound * bias)
    return DensityJump(linear, densities, bound, widths[0])


def _rule_of_thumb(bins: Sample) -> Array:
    """A bin without weight at the cutoff makes the bound reach that far."""
    xp = backend_of(bins.distance)
    reaching = bins._replace(
        distance=xp.extend(bins.distance, 1, 0),
        outcome=xp.extend(bins.outcome, 1, 0),
        weight=xp.extend(bins.weight_or_ones, 1, 0),
    )
    return rule_from_rows(reaching, 1)[0]
