"""The part of a function that its class leaves free: a polynomial, or a plane in several scores.

Arrays are (2, rows), and coefficients (regressors, 2). The first regressor is the constant.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array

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
