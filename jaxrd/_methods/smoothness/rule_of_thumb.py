"""The rule of thumb for the smoothness bound (Armstrong and Kolesár 2020)."""

import math

from jaxrd._methods.local.basis import orthogonal_basis
from jaxrd._methods.local.problem import Sample
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array

EXTRA_DEGREES = 3  # of the global polynomial over the local one
_LARGEST_OVERLAP = 1e-4


def rule_of_thumb(sample: Sample, columns: Array, order: int) -> Array:
    """For each column, the largest derivative `order + 1` of a global polynomial on either side.

    NaN if a side has too few distinct values to fit it, or an outlier so far away that rounding
    has cost the polynomials their orthogonality.
    """
    xp = backend_of(sample.distance)
    present = xp.isfinite(sample.distance)
    first = sample.distance[:, :1]
    half = (xp.where(present, sample.distance, first).max(-1, keepdims=True) - first) / 2
    position = xp.where(present, (sample.distance - first) / half - 1, 0)
    mass = xp.where(present, sample.weight_or_ones, 0)
    degree, p = order + EXTRA_DEGREES, order + 1
    basis = orthogonal_basis(position, mass, degree)
    coefficients = basis.coefficients(sample.centre(columns)[0])

    def derivative_coefficient(k: int) -> Array:
        terms = (coefficients[j] * basis.polynomials[j][k][None] for j in range(k, degree + 1))
        return math.perm(k, p) * poly.total(terms)

    parabola = [derivative_coefficient(k) for k in range(p, degree + 1)]
    vertex = xp.clip(safe_divide(-parabola[1], 2 * parabola[2]), -1, 1)
    extremes = xp.stack([poly.evaluate(parabola, t) for t in (-1.0, vertex, 1.0)])
    bound = (xp.abs(extremes) / half.reshape(1, 1, -1) ** p).max((0, 2))
    overlap = xp.sums(mass * basis.values[-1])[0] ** 2 / (basis.norms[0] * basis.norms[-1])
    is_sound = xp.isfinite(sample.nearest[:, degree]) & (overlap < _LARGEST_OVERLAP**2)
    return xp.where(is_sound.all(), bound, xp.nan)
