"""The least favourable pair when each side is a polynomial plus a remainder within known limits.

The two functions differ by a polynomial, less as much of it as their remainders can absorb. So
their gap at a row is the polynomial's excess over a dead zone `[low, high]`, and its coefficients
minimise the convex, piecewise quadratic `Σ precision * gap² / 2 - λ * polynomial(cutoff)` on each
side. This is the approximately linear model of Sacks and Ylvisaker (1978).

Arrays are (2, rows), untreated side first, and coefficients are (regressors, 2). The polynomial may
be any `FreePart`.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jaxrd._methods.minimax.free_part import FreePart, Gram, Limits, Powers
from jaxrd._methods.minimax.frontier import TYPICAL_DELTA, Affine, Place
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, tree_map

_MAX_STEPS = 400
_ROUNDING = 16  # in units of the machine epsilon
_GROWTH = 4.0
_STAGE = 32.0


class Solution(NamedTuple):
    coefficients: Array
    multiplier: Array  # (2,)


class _Line(NamedTuple):
    """A line search on each side, from `origin` along `direction`."""

    origin: Array
    direction: Array
    squares: Array  # this and the next: at the origin
    slope: Array
    step: Array
    too_short: Array
    too_long: Array


class _Progress(NamedTuple):
    trial: Solution
    line: _Line
    has_stage: Array  # (2,): whether the side has solved its stage
    is_solved: Array
    turns: Array


class EnvelopeFrontier(NamedTuple):
    free: FreePart
    precision: Array
    low: Array
    high: Array
    limits: Limits  # the first class's
    total_precision: Array  # this and the next two: (2,)
    near_limit: Array  # `high` among the fewest rows that determine the polynomial
    least_multiplier: Array
    tolerance: float = 0.0  # the share of the objective that a search may leave, beyond rounding

    @property
    def _eps(self) -> float:
        return float(np.finfo(self.precision.dtype).eps)

    def start(self) -> Place:
        xp = backend_of(self.precision)
        multiplier = TYPICAL_DELTA / xp.sqrt((1 / self.total_precision).sum())
        stage = xp.maximum(multiplier, self.near_limit * self.total_precision)
        level = self.near_limit + stage / self.total_precision
        coefficients = xp.set_at(xp.zeros_like(self.free.target), 0, level)
        return Place(xp.log(multiplier), Solution(coefficients, stage))

    def _gaps(self, coefficients: Array) -> tuple[Array, Array, Array, Array]:
        """Each row's gap, its precision if it is active, the edge passed, and whether upward."""
        xp = backend_of(coefficients)
        value = self.free.evaluate(coefficients)
        # A row on the edge counts as active, since the solution may need it by a hair's breadth.
        slack = _ROUNDING * self._eps * xp.abs(value)
        above = value + slack >= self.high
        active = (above | (value - slack <= self.low)) & (self.precision != 0)
        edge = xp.where(active, xp.where(above, self.high, self.low), 0)
        return xp.where(active, value - edge, 0), xp.where(active, self.precision, 0), edge, above

    def _derivatives(self, gap: Array, mass: Array, multiplier: Array) -> tuple[Array, Array, Gram]:
        """The weighted sum of squared gaps, the gradient, and the Hessian."""
        squares, totals, hessian = self.free.sums(mass, gap)
        return squares, totals - multiplier[None] * self.free.target, hessian

    def search(self, multiplier: Array, state: Solution) -> tuple[Solution, Array]:
        """Newton's method under Wolfe's conditions. Each turn is one pass over the rows.

        For a small multiplier the problem is nearly a linear programme, along whose edges Newton's
        method would crawl. So the multiplier falls in stages, each starting from the last solution.
        """
        xp = backend_of(multiplier)
        target = xp.maximum(multiplier, self.least_multiplier)

        def turn(progress: _Progress) -> _Progress:
            (trial, stage), line, done, _, turns = progress
            stage = xp.where(done, xp.maximum(target, stage / _STAGE), stage)
            squares, gradient, hessian = self._derivatives(*self._gaps(trial)[:2], stage)
            flat = self._eps * xp.where(hessian[0][0] > 0, hessian[0][0], self.total_precision)
            direction = newton_step(gradient, hessian, flat)
            decrement = -_dot(gradient, direction)

            # With too few active rows the step is all but infinite, so cap it.
            size = abs(trial).max(0) + self.near_limit + stage / self.total_precision
            step = xp.minimum(_GROWTH * size / abs(direction).max(0), 1)
            zero = xp.zeros_like(squares)
            fresh = _Line(trial, direction, squares, -decrement, step, zero, zero + xp.inf)
            gain = stage * line.step * _dot(self.free.target, line.direction)
            accepted, line = _refine(line, (squares - line.squares) / 2 - gain, gradient, hessian)
            line = tree_map(lambda new, old: _where(accepted | done, new, old), fresh, line)

            diagonal = [row[k] for k, row in enumerate(hessian)]
            rounding = (_ROUNDING * self._eps) ** 2 * _dot(trial * trial, diagonal)
            done = decrement <= (self._eps + self.tolerance) * squares + rounding
            trial = _where(done, trial, line.origin + line.step[None] * line.direction)
            turns = xp.where(xp.isnan(trial).any(), _MAX_STEPS, turns + 1)
            is_solved = (done & (stage == target)).all()
            return _Progress(Solution(trial, stage), line, done, is_solved, turns)

        line = _Line(state.coefficients, state.coefficients, *[xp.zeros_like(target)] * 5)
        first = _Progress(state, line, xp.ones(2, bool), xp.array(False), xp.int32(0))
        last = xp.while_loop(lambda p: ~p.is_solved & (p.turns < _MAX_STEPS), turn, first)
        return last.trial, last.is_solved

    def estimator(self, multiplier: Array, state: Solution) -> Affine:
        """With the active rows fixed the problem is quadratic, so one more step solves it exactly.

        The step is added to the gaps and not to the coefficients. The weights then reproduce
        polynomials to rounding error, even where a gap is tiny beside its dead zone.
        """
        xp = backend_of(multiplier)
        multiplier = xp.maximum(multiplier, self.least_multiplier)
        gap, mass, edge, above = self._gaps(state.coefficients)
        _, gradient, hessian = self._derivatives(gap, mass, multiplier)
        step = newton_step(gradient, hessian, xp.inf)
        gap = (gap + self.free.evaluate(step)) / multiplier[:, None]
        share = mass * gap
        sign = xp.array([[-1], [1]], share.dtype)
        lower, upper = self.limits
        remainder = xp.where(mass != 0, xp.where(above == (sign > 0), upper, lower), 0)
        variance, spread, highest = xp.sums(share * gap, share * edge, sign * share * remainder)
        bias = spread.sum() / 2
        valid = reproduces(self.free, share) & (self.low <= self.high).all()
        return Affine(sign * share, bias - highest.sum(), xp.sqrt(variance.sum()), bias, valid)


def newton_step(gradient: Array, hessian: Gram, flat: Array | float) -> Array:
    """A regressor that no active row sees is given the curvature `flat`."""
    xp, eps = backend_of(gradient), float(np.finfo(gradient.dtype).eps)

    def divider(pivot: Array, diagonal: Array) -> Callable[[Array], Array]:
        pivot = xp.maximum(pivot, _ROUNDING * eps * diagonal)
        inverse = xp.where(pivot > 0, 1 / xp.where(pivot > 0, pivot, 1), 1 / flat)
        return lambda value: value * inverse

    return xp.stack(poly.eliminate(hessian, [-entry for entry in gradient], divider)[0])


def reproduces(free: FreePart, weights: Array) -> Array:
    """Whether each side's `weights` give the free part's value at the target, to rounding error."""
    (totals, sizes), eps = free.balance(weights), float(np.finfo(weights.dtype).eps)
    return (abs(totals - free.target) <= eps**0.5 * sizes + _ROUNDING * eps).all()


def least_multiplier(limit: Array, precision: Array) -> Array:
    """Below this the gaps drown in rounding, and the weights have long been those of least bias."""
    return float(np.finfo(precision.dtype).eps) ** (2 / 3) * limit * precision


def _dot(first: Iterable[Array], second: Iterable[Array]) -> Array:
    return poly.total(a * b for a, b in zip(first, second, strict=True))


def _where(by_side: Array, chosen: Array, otherwise: Array) -> Array:
    return backend_of(chosen).where(by_side[(None,) * (chosen.ndim - 1)], chosen, otherwise)


def _refine(line: _Line, change: Array, gradient: Array, hessian: Gram) -> tuple[Array, _Line]:
    """Whether the step, which changed the objective by `change`, will do; and a better one."""
    xp = backend_of(change)
    slope = _dot(gradient, line.direction)
    direction = list(line.direction)
    curvature = _dot(direction, [_dot(direction, row) for row in hessian])
    is_short = slope < 0.9 * line.slope
    is_long = ~((slope <= 0) | (change <= 1e-4 * line.step * line.slope))
    short = xp.where(is_short, line.step, line.too_short)
    long = xp.where(is_long, line.step, line.too_long)
    newton = line.step - slope / curvature
    between = xp.where(short > 0, xp.sqrt(short * long), long / _GROWTH**2)
    step = xp.where((short < newton) & (newton < long), newton, between)
    step = xp.where(xp.isinf(long), xp.minimum(step, _GROWTH * line.step), step)
    return ~is_short & ~is_long, line._replace(step=step, too_short=short, too_long=long)


def envelope_frontier(
    distance: Array, precision: Array, first: Limits, second: Limits, order: int
) -> EnvelopeFrontier:
    """The frontier for rows at `distance` from the cutoff, which order 0 ignores.

    A row belongs to a side where its `precision` is not 0. The other arrays broadcast against it.
    """
    xp = backend_of(distance)
    is_treated = xp.array([[False], [True]])
    rise, fall = first[1] - second[0], second[1] - first[0]
    high, low = xp.where(is_treated, rise, fall), -xp.where(is_treated, fall, rise)

    rank, limit, mass = xp.stop_gradient((distance if order else high, high, precision))
    rank = xp.where(mass != 0, rank, xp.inf)
    nearest = last = rank.min(-1, keepdims=True)
    for _ in range(order):
        last = xp.where(rank > last, rank, xp.inf).min(-1, keepdims=True)
    is_near = (rank <= last) & (mass != 0)
    near_limit = xp.where(is_near, xp.abs(limit), 0).max(-1)
    total, near_precision = xp.sums(mass, xp.where(is_near, mass, 0))

    # Powers of the distance from the nearest row stay independent, however far off the cutoff is.
    position, cutoff = xp.zeros_like(nearest), xp.ones_like(total)[None]
    if order:
        unit = xp.where(last < xp.inf, last, xp.nan)
        position = xp.where(mass != 0, (distance - nearest) / unit, 0)
        cutoff = xp.stack(poly.powers(-(nearest / unit)[:, 0], order, cutoff[0]))
    least = least_multiplier(near_limit, near_precision)
    free = Powers(position, cutoff)
    return EnvelopeFrontier(free, precision, low, high, first, total, near_limit, least)
