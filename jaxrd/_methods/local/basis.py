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
    per_distance: Array = np.ones(1)  # (sides,): the position of a distance of 1

    def _at_cutoff(self, derivative: int) -> list[Array]:
        """Each polynomial's value at 0, or its slope there, from degree `derivative` on."""
        values = [polynomial[derivative] for polynomial in self.polynomials[derivative:]]
        return [value * self.per_distance for value in values] if derivative else values

    def weights(self, derivative: int = 0) -> Array:
        """The weights that give each side's fitted value, or slope, at distance 0."""
        terms = zip(
            self._at_cutoff(derivative),
            self.norms[derivative:],
            self.values[derivative:],
            strict=True,
        )
        return self.mass * poly.total(safe_divide(c, norm)[..., None] * v for c, norm, v in terms)

    def unit_variance(self, derivative: int = 0) -> Array:
        """`Σ weights**2 / mass` on each side, without a pass over the rows."""
        pairs = zip(self._at_cutoff(derivative), self.norms[derivative:], strict=True)
        return poly.total(safe_divide(c**2, norm) for c, norm in pairs)

    def checks(self, a: Array, derivative: int = 0) -> tuple[Array, Array]:
        """Terms that sum to 1 and to 0 on each side, if the weights `a` reproduce polynomials."""
        order = len(self.values) - 1
        if not derivative:
            return a, a * (self.position**order if order else 0)
        a = safe_divide(a, self.per_distance[..., None])
        return a * self.position, a * self.position**order if order > 1 else a

    def is_identified(self) -> Array:
        """Whether each side's weights reproduce polynomials, as they do with enough values."""
        return reproduces_polynomials(*backend_of(self.mass).sums(*self.checks(self.weights())))

    def orthonormal(self) -> Array:
        """Each side's polynomials as regressors (k, sides, rows) of length 1 under the mass."""
        xp = backend_of(self.mass)
        sides = xp.eye(len(self.mass), dtype=self.mass.dtype)
        return xp.stack(
            [
                value * (on_side * safe_divide(1.0, xp.sqrt(norm)))[..., None]
                for on_side in sides.reshape(*sides.shape, *[1] * (self.mass.ndim - 2))
                for value, norm in zip(self.values, self.norms, strict=True)
            ]
        )

    def leverages(self) -> Array:
        """Each row's diagonal entry of the hat matrix."""
        pairs = zip(self.values, self.norms, strict=True)
        return self.mass * poly.total(
            v * v * safe_divide(1.0, norm)[..., None] for v, norm in pairs
        )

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


def reproduces_polynomials(one: Array, zero: Array) -> Array:
    """Whether weights survived rounding, given the sums of `Basis.checks`."""
    return abs(one - 1) + abs(zero) < np.finfo(one.dtype).eps ** 0.4


def orthogonal_basis(position: Array, mass: Array, degree: int, twice: bool = False) -> Basis:
    """Orthogonalising `twice` restores what a far outlier costs the recurrence."""
    xp = backend_of(position)
    position, mass = xp.broadcast_arrays(position, mass)
    values: list[Array] = [xp.ones_like(position)]
    polynomials: list[poly.Polynomial] = [[xp.ones_like(position[..., 0])]]
    norms: list[Array] = []
    for k in range(degree + 1):
        squares = mass * values[k] * values[k] if k else mass
        if k == degree:
            norms += xp.sums(squares)
            break
        norm, first_moment = xp.sums(squares, squares * position)
        norms.append(norm)
        centre = safe_divide(first_moment, norm)
        value = (position - centre[..., None]) * values[k]
        polynomial = poly.multiply(polynomials[k], [-centre, 1.0])
        if k:
            ratio = safe_divide(norm, norms[k - 1])
            value = value - ratio[..., None] * values[k - 1]
            for j, earlier in enumerate(polynomials[k - 1]):
                polynomial[j] = polynomial[j] - ratio * earlier
        for earlier, of_earlier, size in (
            zip(values, polynomials, norms, strict=True) if twice else ()
        ):
            overlap = safe_divide(xp.sums(mass * value * earlier)[0], size)
            value = value - overlap[..., None] * earlier
            for j, coefficient in enumerate(of_earlier):
                polynomial[j] = polynomial[j] - overlap * coefficient
        values.append(value)
        polynomials.append(polynomial)
    return Basis(position, mass, values, norms, polynomials)


def orthogonalised(regressors: Array, mass: Array) -> Basis:
    """A basis of any (k, sides, rows) regressors, by Gram and Schmidt. It has no polynomials."""
    xp, basis = backend_of(mass), Basis(regressors[0], mass, [], [], [])
    for regressor in regressors:
        value = basis.residuals(regressor[None])[0] if basis.values else regressor
        norm, whole = xp.sums(mass * value * value, mass * regressor * regressor)
        basis.values.append(value)
        basis.norms.append(xp.where(norm > 1e-20 * whole, norm, 0))
    return basis


def local_basis(
    distance: Array, weight: Array | None, h: Array, reach: Array, kernel: Kernel, order: int
) -> Basis:
    """The basis of a local polynomial fit with bandwidths `h`, one for each side."""
    xp = backend_of(distance)
    mass = kernel(distance, h[..., None])
    if weight is not None:
        mass = mass * weight
    # Any scale gives the same fit; this one keeps high powers within range.
    scale = xp.stop_gradient(xp.minimum(h, reach))
    inside = xp.abs(distance) <= scale[..., None]
    per_distance = safe_divide(1.0, scale)
    position = xp.where(inside, distance, 0) * per_distance[..., None]
    return orthogonal_basis(position, mass, order)._replace(per_distance=per_distance)


def narrowest_bandwidths(nearest: Array, kernel: Kernel, order: int) -> tuple[Array, Array]:
    """The narrowest bandwidth worth trying on each side alone, and on all sides at once.

    A kernel that vanishes at 1 identifies the fit just past distinct value `order + 1`, but then
    interpolates, with unchanged weights, up to the next one. That point is well conditioned.
    """
    xp = backend_of(nearest)
    last, following = nearest[..., order], nearest[..., order + 1]
    following = xp.where(xp.isfinite(following), following, xp.where(last > 0, 2 * last, 1))
    includes_edge = kernel.may_jump_at_edge and kernel(xp.ones((), last.dtype)) > 0
    each = xp.where(includes_edge, xp.where(last > 0, last, following / 2), following)
    just_past = last.max(0) * (1 + xp.finfo(last.dtype).eps ** 0.5)
    common = xp.maximum(xp.where(includes_edge, last.max(0), just_past), each.min(0))
    return each, common
