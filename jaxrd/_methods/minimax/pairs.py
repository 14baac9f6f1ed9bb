"""The frontier of classes whose least favourable pair of functions is known in closed form."""

from typing import Any, NamedTuple, Protocol

from jaxrd._methods.minimax.frontier import TYPICAL_DELTA, Affine, Place
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar

Pair = tuple[Array, Array, Scalar, Scalar]


class PairClass(Protocol):
    def least_favorable(self, x: Array, precision: Array, multiplier: Array, other: Any) -> Pair:
        """As in `jaxrd.core.FunctionClass`."""


class PairFrontier(NamedTuple):
    first: PairClass
    second: PairClass
    x: Array
    precision: Array

    def start(self) -> Place:
        xp = backend_of(self.precision)
        return Place(xp.log(TYPICAL_DELTA * xp.sqrt(self.precision.sum())), None)

    def search(self, multiplier: Array, state: None) -> tuple[None, Array]:
        return state, backend_of(multiplier).array(True)

    def estimator(self, multiplier: Array, state: None) -> Affine:
        """Equations 23 and 24: the bias is largest at `f` and least at `g`."""
        xp = backend_of(self.precision)
        pair = self.first.least_favorable(self.x, self.precision, multiplier, self.second)
        f, g, at_f, at_g = (xp.asarray(part, self.precision.dtype) for part in pair)
        gap = (g - f) / multiplier
        weights = self.precision * gap
        variance, mean_f, mean_g = xp.sums(weights * gap, weights * f, weights * g)
        highest, lowest = mean_f - at_f, mean_g - at_g
        offset, bias = -(highest + lowest) / 2, (highest - lowest) / 2
        return Affine(weights, offset, xp.sqrt(variance), bias, xp.isfinite(bias))
