"""How far a function of the Taylor or the Lipschitz class can stray from the cutoff."""

import dataclasses
import math
from typing import Literal

from jaxrd._numerics.arithmetic import safe_sqrt
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar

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
