"""The frontier of weighted means whose bias at each row can go only one way.

This is the envelope's problem at order 0, for a gap that only ever passes its upper limit. The gap
is then `(level - threshold)₊`, and the level solves one convex, piecewise linear equation on each
side, for which Newton's method needs no line search and ends exactly.

Arrays are (2, rows), untreated side first.
"""

from typing import NamedTuple

from jaxrd._methods.minimax.frontier import TYPICAL_DELTA, Affine, Place
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array

_MAX_STEPS = 2200  # the level can only halve so often


class HingeFrontier(NamedTuple):
    precision: Array
    threshold: Array  # less the least one on its side, which is `nearest`
    nearest: Array
    remainder: Array  # the most that the first class lets a row add to the estimate's bias

    def start(self) -> Place:
        xp, total = backend_of(self.precision), self.precision.sum(-1)
        multiplier = TYPICAL_DELTA / xp.sqrt((1 / total).sum())
        return Place(xp.log(multiplier), xp.full_like(total, xp.inf))

    def search(self, multiplier: Array, level: Array) -> tuple[Array, Array]:
        """Solve `Σ precision * (level - threshold)₊ = multiplier`."""
        xp = backend_of(self.precision)

        def newton(level: Array) -> Array:
            mass = self.precision * (self.threshold <= level[:, None])
            total, moment = xp.sums(mass, mass * self.threshold)
            return (multiplier + moment) / total

        # The first step lands at or above the root, and each later one falls toward it.
        level = newton(level)
        level, _, steps = xp.while_loop(
            lambda state: (state[0] < state[1]).any() & (state[2] < _MAX_STEPS),
            lambda state: (xp.minimum(newton(state[0]), state[0]), state[0], state[2] + 1),
            (level, xp.full_like(level, xp.inf), 0),
        )
        return level, xp.isfinite(level).all() & (steps < _MAX_STEPS)

    def estimator(self, multiplier: Array, level: Array) -> Affine:
        xp = backend_of(self.precision)
        gap = xp.maximum(level[:, None] - self.threshold, 0) / multiplier
        share = self.precision * gap
        terms = share, share * gap, share * self.threshold, share * self.remainder
        total, variance, spread, highest = xp.sums(*terms)
        bias = (spread / total + self.nearest).sum() / 2
        weights = share * (xp.array([-1, 1]) / total)[:, None]
        sd = xp.sqrt((variance / total**2).sum())
        return Affine(weights, bias - (highest / total).sum(), sd, bias, xp.isfinite(bias + sd))


def hinge_frontier(precision: Array, threshold: Array, remainder: Array) -> HingeFrontier:
    """A row belongs to a side where its `precision` is not 0 and its `threshold` is finite."""
    xp = backend_of(precision)
    belongs = (precision != 0) & (threshold < xp.inf)
    nearest = xp.where(belongs, threshold, xp.inf).min(-1)
    kept = (xp.where(belongs, v, 0) for v in (precision, threshold - nearest[:, None], remainder))
    precision, threshold, remainder = kept
    return HingeFrontier(precision, threshold, nearest, remainder)
