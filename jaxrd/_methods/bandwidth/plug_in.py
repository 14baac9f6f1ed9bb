"""The plug-in bandwidths of Imbens and Kalyanaraman (2010), sections 4 and 5."""

import functools
from typing import NamedTuple

import numpy as np

from jaxrd._methods.bandwidth import pilot
from jaxrd._methods.bandwidth.pilot import Moments, Steps
from jaxrd._methods.local.basis import local_basis
from jaxrd._methods.local.covariates import adjust, net_of
from jaxrd._methods.local.kernels import UNIFORM, Kernel, PiecewiseKernel
from jaxrd._methods.local.problem import Method, Sample, contrast, quadratic_form
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Floats

# Exact for the square of a kernel's panel times a quadratic.
_NODES = 10
# What is left of a quantity below this share of its size is rounding noise.
_ROUNDING = 1e-10


class Rule(NamedTuple):
    """What tells the plug-in methods apart."""

    regularization: float
    sides_apart: bool  # square each side's bias, so that they cannot cancel (section 4.4)


RULES = {
    "ik": Rule(pilot.REGULARIZATION, False),
    "ik2010": Rule(720.0, False),
    "ik_unregularized": Rule(0.0, False),
    "dm": Rule(0.0, True),
}


class PlugIn(NamedTuple):
    """A bandwidth and what went into it. Arrays are (sides,) or scalar."""

    h: Array
    steps: Steps  # if fuzzy, the variance and curvature are those of outcome - effect * treatment
    x_sd: Array
    mean: Array
    regularization: Array
    effect: Array  # this and the next: NaN in a sharp design, and if there is no first stage
    first_stage: Array
    has_curvature: Array  # whether every column's local quadratic is identified


class Partialled(NamedTuple):
    columns: Array  # (columns, sides, rows)
    h: Array
    spare_rows: Array  # in the window, beyond one for each coefficient
    dropped: Array
    is_treatment: Array


@functools.cache
def _gauss_legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(_NODES)


def kernel_constant(kernel: Kernel) -> Floats:
    """`C_K` of equation 3.7, from the local linear weights on evenly spread data."""
    edges = np.minimum(kernel.edges, 1) if isinstance(kernel, PiecewiseKernel) else np.arange(2.0)
    nodes, weights = _gauss_legendre()
    half = np.diff(edges)[:, None] / 2
    u, du = (edges[:-1, None] + half * (nodes + 1)).reshape(1, -1), (half * weights).reshape(1, -1)
    a = local_basis(u, du, np.ones(1), np.ones(1), kernel, 1).weights()
    return (safe_divide(a * a, du).sum() / (a * u * u).sum() ** 2) ** (1 / 5)


def _variance_window(moments: Moments, steps: Steps) -> Array:
    xp = backend_of(steps.h1)
    return xp.full_like(moments.sample.reach, xp.maximum(steps.h1, moments.smallest_bandwidth))


def partial_out(sample: Sample) -> Partialled:
    """The columns net of the covariates, whose variance is the conditional one of section 5.2.

    The slopes are those of a local linear fit in the window where step 1 takes the variances.
    """
    xp = backend_of(sample.distance)
    assert sample.covariates is not None
    moments = Moments(sample._replace(treatment=None))
    h = _variance_window(moments, pilot.ik_steps(moments))
    basis = local_basis(sample.distance, None, h, sample.reach, UNIFORM, 1)
    sign = xp.array([-1.0, 1.0], h.dtype)
    fit = adjust(sample, basis, sign[:, None] * basis.weights(), sign, Method())
    rows = basis.mass.sum()
    average = xp.einsum("qsi,si->q", sample.covariates, basis.mass) / rows
    net = net_of(sample.columns, fit.slopes.covariates, sample.covariates - average[:, None, None])

    def spread(columns: Array) -> Array:
        return xp.abs(basis.mass[None] * sample.centre(columns)[0]).max((1, 2), keepdims=True)

    # A column that the covariates explain in full must come out constant, not as rounding noise.
    net = xp.where(spread(net) < _ROUNDING * spread(sample.columns), net[..., :1], net)
    spare = rows - 2 * len(basis.values) - fit.coefficients
    return Partialled(net, h[0], spare, fit.dropped, fit.is_treatment)


def _column_steps(moments: Moments, column: int, rule: Rule) -> tuple[Steps, Array]:
    """Steps 1 to 3. A side that is constant, as under one-sided compliance, has no curvature."""
    xp, steps = backend_of(moments.sample.distance), pilot.ik_steps(moments, column)
    varies = steps.variance > 0
    second = xp.where(varies, steps.second_derivative, 0)
    regularizers = xp.where(varies, steps.regularizers(rule.regularization), 0)
    return steps._replace(second_derivative=second), regularizers


def _jump(moments: Moments, column: Array, h: Array, kernel: Kernel) -> Array:
    """The local linear jump at `h`, right less left; exactly 0 if it is rounding noise."""
    xp, sample = backend_of(h), moments.sample
    h = xp.full_like(sample.reach, xp.fmax(h, moments.smallest_bandwidth))
    a = local_basis(sample.distance, None, h, sample.reach, kernel, 1).weights()
    terms = a * (column - column[0, 0])
    jump = terms[1].sum() - terms[0].sum()
    return xp.where(xp.abs(jump) > _ROUNDING * xp.abs(terms).sum(), jump, 0)


def plug_in(sample: Sample, rule: Rule, constant: Array, kernel: Kernel | None) -> PlugIn:
    """Equation 4.16, or its analogue in section 5.1. Only a fuzzy design needs the `kernel`."""
    xp = backend_of(sample.distance)
    moments = Moments(sample)
    steps, regularizers = _column_steps(moments, 0, rule)
    h = steps.bandwidth(regularizers, constant, rule.sides_apart)
    has_curvature = xp.isfinite(steps.second_derivative)
    near = moments.within(_variance_window(moments, steps), 0, 0)
    count = near[""][0]
    means = [near[column][0] / count for column in moments.columns]
    effect = first_stage = xp.full_like(h, xp.nan)

    if sample.treatment is not None:
        assert kernel is not None
        other, other_regularizers = _column_steps(moments, 1, rule)
        has_curvature &= xp.isfinite(other.second_derivative)
        # Under perfect compliance the treatment has no bandwidth of its own.
        other_h = other.bandwidth(other_regularizers, constant, rule.sides_apart)
        first_stage = _jump(moments, sample.treatment, xp.where(other_h > 0, other_h, h), kernel)
        effect = safe_divide(_jump(moments, sample.outcome, h, kernel), first_stage, xp.nan)
        cross = (near[moments.product(0, 1)][0] - count * means[0] * means[1]) / (count - 1)
        covariance = xp.array([[steps.variance, cross], [cross, other.variance]])
        variance = quadratic_form(covariance, contrast(effect, 2))
        steps = steps._replace(
            variance=xp.where(variance < _ROUNDING * steps.variance, 0, variance),
            second_derivative=steps.second_derivative - effect * other.second_derivative,
        )
        # The paper prints the effect unsquared. A regulariser is a variance, so it must be
        # squared, or the bandwidth would depend on the outcome's units and sign.
        regularizers = regularizers + effect**2 * other_regularizers
        h = steps.bandwidth(regularizers, constant, rule.sides_apart)

    x_sd = steps.h1 / pilot.silverman_bandwidth(xp.ones_like(h), steps.n.sum())
    mean = means[0] + sample.centre(sample.outcome)[1]
    return PlugIn(h, steps, x_sd, mean, regularizers, effect, first_stage, has_curvature)
