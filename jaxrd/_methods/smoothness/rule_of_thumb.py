"""The rule of thumb for the smoothness bound (Armstrong and Kolesár 2020).

For each column it is the largest derivative `order + 1` of a global polynomial on either side. It
is NaN if a side has too few distinct values to fit that.
"""

import functools
import math

from jaxrd._methods.bandwidth.pilot import Moments
from jaxrd._methods.local.basis import Basis, orthogonal_basis
from jaxrd._methods.local.problem import Sample
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar

EXTRA_DEGREES = 3  # of the global polynomial over the local one
HIGHEST_ORDER_ON_SUMS = 2
_SMALLEST_PIVOT = 1e-7
_SMALLEST_SPREAD = 1e-6  # of all but a few rows, as a share of the range


def rule_from_sums(moments: Moments, order: int) -> tuple[Array, Array]:
    """The bounds (columns, *fits), and whether the normal equations kept enough digits."""
    sample, (origin, unit), degree = moments.sample, moments.layout.axis, order + EXTRA_DEGREES
    xp, gram = backend_of(origin), poly.hankel(moments.overall[moments.layout.w], degree + 1)
    has_values, bounds = xp.isfinite(sample.nearest[..., degree]).all(0), []
    for column in moments.columns:
        fit, by_side = poly.solve(gram, moments.overall[column], _SMALLEST_PIVOT)
        ends = 0.0, (sample.reach - origin) / unit
        bounds.append(_largest_derivative(fit, order + 1, ends, unit).max(0))
    is_sound = by_side.all(0)
    bound = xp.where(has_values & is_sound, xp.stack(xp.broadcast_arrays(*bounds)), xp.nan)
    return bound, is_sound | ~has_values


def rule_from_rows(sample: Sample, order: int) -> Array:
    """By orthogonal polynomials. NaN also if an outlier is so far that it alone would decide."""
    xp, degree = backend_of(sample.distance), order + EXTRA_DEGREES
    present, first = xp.isfinite(sample.distance), sample.distance[..., :1]
    beyond = xp.where(present, sample.distance, first) - first
    half = beyond.max(-1, keepdims=True) / 2
    position = xp.where(present, beyond / half - 1, 0)
    mass = xp.where(present, sample.weight_or_ones, 0)
    basis = orthogonal_basis(position, mass, degree, twice=True)
    fit = fitted_powers(basis, sample.centre(sample.columns)[0])
    bound = _largest_derivative(fit, order + 1, (-1.0, 1.0), half[..., 0]).max(1)
    is_sound = xp.isfinite(sample.nearest[..., degree])
    is_sound &= basis.norms[-1] > _SMALLEST_SPREAD**2 * basis.norms[-2]
    return xp.where(is_sound.all(0), bound, xp.nan)


def fitted_powers(basis: Basis, columns: Array) -> poly.Polynomial:
    """The regression of (columns, sides, rows), in powers of the basis's position."""
    coefficients, size = basis.coefficients(columns), len(basis.values)
    return [
        poly.total(coefficients[j] * basis.polynomials[j][k] for j in range(k, size))
        for k in range(size)
    ]


def extremes(
    fit: poly.Polynomial, p: int, ends: tuple[Scalar, Scalar]
) -> tuple[tuple[Scalar, ...], list[Array]]:
    """Where derivative `p`, a parabola, can be largest (the `ends`, its vertex), and its sizes."""
    parabola = [math.perm(k, p) * fit[k] for k in range(p, len(fit))]
    vertex = backend_of(parabola[2]).clip(safe_divide(parabola[1], -2 * parabola[2]), *ends)
    places = *ends, vertex
    return places, [abs(poly.evaluate(parabola, t)) for t in places]


def _largest_derivative(
    fit: poly.Polynomial, p: int, ends: tuple[Scalar, Scalar], unit: Array
) -> Array:
    return functools.reduce(backend_of(unit).maximum, extremes(fit, p, ends)[1]) / unit**p
