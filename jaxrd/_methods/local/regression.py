"""Weighted polynomial regression on each side, by orthogonal polynomials.

The three-term recurrence needs one pass for each degree and no linear solve, and stays accurate
at orders where the normal equations do not.
"""

from typing import NamedTuple

import numpy as np

from jaxrd._methods.local.kernels import Kernel
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array


class Basis(NamedTuple):
    """Polynomials in `position` that are orthogonal under `mass`, one set for each side."""

    position: Array  # (sides, rows)
    mass: Array  # (sides, rows)
    values: list[Array]  # by degree: (sides, rows)
    norms: list[Array]  # by degree: (sides,)
    polynomials: list[poly.Polynomial]  # by degree: coefficients, each (sides,)

    def weights(self) -> Array:
        """The weights that give each side's fitted value at position 0."""
        return self.mass * poly.total(
            safe_divide(polynomial[0], norm)[:, None] * value
            for polynomial, norm, value in zip(
                self.polynomials, self.norms, self.values, strict=True
            )
        )

    def unit_variance(self) -> Array:
        """`Σ weights**2 / mass` on each side, without a pass over the rows."""
        pairs = zip(self.polynomials, self.norms, strict=True)
        return poly.total(safe_divide(polynomial[0] ** 2, norm) for polynomial, norm in pairs)

    def is_identified(self) -> Array:
        """Whether each side's weights reproduce polynomials, as they do with enough values."""
        a, degree = self.weights(), len(self.values) - 1
        level, top = backend_of(a).sums(a, a * self.position**degree)
        return reproduces_polynomials(level, top, degree)

    def coefficients(self, columns: Array) -> list[Array]:
        """Each column's coefficient on each polynomial: by degree, (columns, sides)."""
        products = backend_of(columns).sums(
            *((self.mass * value)[None] * columns for value in self.values)
        )
        return [safe_divide(p, norm[None]) for p, norm in zip(products, self.norms, strict=True)]

    def residuals(self, columns: Array) -> Array:
        """What the regression leaves of (columns, sides, rows); 0 outside the window."""
        pairs = zip(self.coefficients(columns), self.values, strict=True)
        fitted = poly.total(c[..., None] * value[None] for c, value in pairs)
        return backend_of(columns).where(self.mass[None] > 0, columns - fitted, 0)


def reproduces_polynomials(level: Array, top: Array, order: int) -> Array:
    """Whether weights with `Σ a = level` and `Σ a position**order = top` survived rounding."""
    error = abs(level - 1) + (abs(top) if order else 0)
    return error < np.finfo(level.dtype).eps ** 0.4


def orthogonal_basis(position: Array, mass: Array, degree: int) -> Basis:
    xp = backend_of(position)
    values: list[Array] = [xp.ones_like(position)]
    polynomials: list[poly.Polynomial] = [[xp.ones_like(position[:, 0])]]
    norms: list[Array] = []
    for k in range(degree + 1):
        squares = mass * values[k] * values[k] if k else mass
        if k == degree:
            norms += xp.sums(squares)
            break
        norm, first_moment = xp.sums(squares, squares * position)
        norms.append(norm)
        centre = safe_divide(first_moment, norm)
        value = (position - centre[:, None]) * values[k]
        polynomial = poly.multiply(polynomials[k], [-centre, 1.0])
        if k:
            ratio = safe_divide(norm, norms[k - 1])
            value = value - ratio[:, None] * values[k - 1]
            for j, earlier in enumerate(polynomials[k - 1]):
                polynomial[j] = polynomial[j] - ratio * earlier
        values.append(value)
        polynomials.append(polynomial)
    return Basis(position, mass, values, norms, polynomials)


def local_basis(
    distance: Array, weight: Array | None, h: Array, reach: Array, kernel: Kernel, order: int
) -> Basis:
    """The basis of a local polynomial fit with bandwidths `h`, one for each side."""
    xp = backend_of(distance)
    mass = kernel(distance, h[:, None])
    if weight is not None:
        mass = mass * weight
    # Any scale gives the same fit; this one keeps high powers within range.
    scale = xp.stop_gradient(xp.minimum(h, reach))
    inside = xp.abs(distance) <= scale[:, None]
    position = xp.where(inside, distance, 0) * safe_divide(1.0, scale)[:, None]
    return orthogonal_basis(position, mass, order)


def narrowest_bandwidths(nearest: Array, kernel: Kernel, order: int) -> tuple[Array, Array]:
    """The narrowest bandwidth worth trying on each side alone, and on all sides at once.

    A kernel that vanishes at 1 identifies the fit just past distinct value `order + 1`, but then
    interpolates, with unchanged weights, up to the next one. That point is well conditioned.
    """
    xp = backend_of(nearest)
    last, following = nearest[:, order], nearest[:, order + 1]
    following = xp.where(xp.isfinite(following), following, xp.where(last > 0, 2 * last, 1))
    includes_edge = kernel.may_jump_at_edge and kernel(xp.ones_like(last[0])) > 0
    each = xp.where(includes_edge, xp.where(last > 0, last, following / 2), following)
    just_past = last.max() * (1 + xp.finfo(last.dtype).eps ** 0.5)
    common = xp.maximum(xp.where(includes_edge, last.max(), just_past), each.min())
    return each, common
