"""A function class at a cutoff: the part that is free, and the limits on the remainder."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import safe_sqrt
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar

Gram = Sequence[Sequence[Array]]


class FreePart(Protocol):
    @property
    def target(self) -> Array:
        """The regressors at the point of interest."""

    def evaluate(self, coefficients: Array) -> Array:
        """Its value at each row."""

    def sums(self, mass: Array, values: Array) -> tuple[Array, Array, Gram]:
        """Under `mass`: the sum of squared values, their sum with each regressor, and the Gram."""

    def balance(self, weights: Array) -> tuple[Array, Array]:
        """The weighted sum of each regressor, and the sum of those terms' sizes."""


class Powers(NamedTuple):
    """Of one position, whose Gram matrix repeats its entries."""

    position: Array
    target: Array

    def evaluate(self, coefficients: Array) -> Array:
        return poly.evaluate(list(coefficients[..., None]), self.position)

    def sums(self, mass: Array, values: Array) -> tuple[Array, Array, Gram]:
        xp, size = backend_of(values), len(self.target)
        squares, *rest = xp.sums(
            mass * values * values,
            *poly.powers(self.position, size - 1, mass * values),
            *poly.powers(self.position, 2 * size - 2, mass),
        )
        return squares, xp.stack(rest[:size]), poly.hankel(rest[size:], size)

    def balance(self, weights: Array) -> tuple[Array, Array]:
        xp = backend_of(weights)
        terms = poly.powers(self.position, len(self.target) - 1, weights)
        totals, sizes = xp.split(xp.stack(xp.sums(*terms, *map(xp.abs, terms))), 2)
        return totals, sizes


class Plane(NamedTuple):
    """Any few regressors, summed by matrix products."""

    columns: Array  # (2, regressors, rows)
    target: Array

    def evaluate(self, coefficients: Array) -> Array:
        return (coefficients.T[:, None] @ self.columns)[:, 0]

    def sums(self, mass: Array, values: Array) -> tuple[Array, Array, Gram]:
        weighted = self.columns * mass[:, None]
        gram = (weighted @ self.columns.transpose(0, 2, 1)).transpose(1, 2, 0)
        squares = ((mass * values)[:, None] @ values[..., None])[:, 0, 0]
        return squares, _against(weighted, values), [list(row) for row in gram]

    def balance(self, weights: Array) -> tuple[Array, Array]:
        return _against(self.columns, weights), _against(abs(self.columns), abs(weights))


def _against(columns: Array, values: Array) -> Array:
    return (columns @ values[..., None])[..., 0].T


Limits = tuple[Array, Array]  # of the remainder: lower, upper
Direction = Literal["increasing", "decreasing"] | None

TAYLOR_ORDERS = (0, 1, 2)
DIRECTIONS = {"increasing": 1, "decreasing": -1, None: 0}
NORMS = (1, 2, math.inf)


def largest_remainder(M: Scalar, distance: Scalar, order: int) -> Scalar:
    """How far a function can be from its expansion of degree `order`, at this distance."""
    return distance ** (order + 1) * M / math.factorial(order + 1)


def taylor_limits(M: Scalar, x: Array, order: int) -> Limits:
    reach = backend_of(x).asarray(largest_remainder(M, abs(x), order))
    return -reach, reach


@dataclasses.dataclass(frozen=True)
class Geometry:
    """A Lipschitz class, less its constant and its scale."""

    directions: tuple[str | None, ...]  # by column
    norm: float

    def rise_and_fall(self, x: Array) -> Limits:
        """How far a function with constant 1 can rise, and fall, from 0 to each row of `x`.

        A step against a column's direction cannot raise it, so it does not count upward.
        """
        xp = backend_of(x)
        steps = list(zip(map(DIRECTIONS.__getitem__, self.directions), x.T, strict=True))
        rise = [xp.maximum(sign * step, 0) if sign else abs(step) for sign, step in steps]
        fall = [xp.maximum(-sign * step, 0) if sign else abs(step) for sign, step in steps]
        return self._length(xp.stack(rise)), self._length(xp.stack(fall))

    def _length(self, parts: Array) -> Array:
        if self.norm == 2:
            return safe_sqrt((parts * parts).sum(0))
        return parts.sum(0) if self.norm == 1 else parts.max(0)


def cone(C: Scalar, rise: Array, fall: Array) -> Limits:
    """`-C * fall` and `C * rise`, in which infinity times 0 is 0."""
    xp = backend_of(C, rise)
    unbounded = xp.isinf(C)

    def times(length: Array) -> Array:
        return xp.where(unbounded & (length > 0), xp.inf, xp.where(unbounded, 0, C) * length)

    return -times(fall), times(rise)
