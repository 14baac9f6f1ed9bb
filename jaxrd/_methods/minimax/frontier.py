"""The trade-off between bias and variance, and the search along it.

For a multiplier `λ`, the least favourable pair maximises `λ (Lg - Lf) - ‖(g - f) / σ‖² / 2`. Its
estimator (Armstrong and Kolesár 2018a, equation 23) has standard deviation `ω'(δ)`, at the distance
`δ = λ ω'(δ)`. So `λ` traces every optimal estimator, and choosing one is finding a single root.
"""

import math
from typing import Any, NamedTuple, Protocol

from jaxrd._methods.inference.interval import marginal_losses
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar

# Beyond these, a criterion can improve by less than a millionth of its value.
SMALLEST_DELTA, LARGEST_DELTA = 1e-3, 1e3
TYPICAL_DELTA = 3.0
_MAX_STEPS = 120


class Affine(NamedTuple):
    """The estimator `offset + Σ weights * y`."""

    weights: Array
    offset: Array
    sd: Array
    max_bias: Array  # its largest bias over the first class, and minus its least over the second
    valid: Array

    def modulus(self, delta: Array) -> Array:
        """Equation 24, solved for `ω`."""
        return 2 * self.max_bias + delta * self.sd


class Place(NamedTuple):
    """A point of a frontier, from which the search for another can start."""

    log_multiplier: Array
    state: Any  # whatever its frontier keeps


class Estimators(Protocol):
    """One estimator for each multiplier."""

    def search(self, multiplier: Array, state: Any) -> tuple[Any, Array]:
        """Any iterating that `estimator` needs, and whether it converged. Never differentiated."""

    def estimator(self, multiplier: Array, state: Any) -> Affine:
        """The estimator, exact in a neighbourhood with `state` held fixed."""


class Frontier(Estimators, Protocol):
    """The optimal estimators of one design and one ordered pair of classes: a tuple of arrays."""

    def start(self) -> Place:
        """A first guess."""


class Goal(NamedTuple):
    """The `δ` to reach: `delta`, or where that is absent or NaN the best one for a criterion."""

    delta: Array | None = None
    kind: str | None = None
    alpha: Scalar = math.nan
    beta: Scalar = math.nan

    def __call__(self, estimator: Affine) -> Array:
        if self.kind is None:
            assert self.delta is not None
            return self.delta
        # Along the frontier the bias falls by δ/2 for each unit of standard deviation. At the
        # optimum the criterion trades them at the same rate, which depends only on their ratio.
        xp = backend_of(estimator.sd)
        ratio = xp.maximum(estimator.max_bias / estimator.sd, 0)
        by_bias, by_sd = marginal_losses(self.kind, ratio, self.alpha, self.beta)
        inside = 2 * by_sd < LARGEST_DELTA * by_bias
        best = xp.where(inside, 2 * by_sd / xp.where(inside, by_bias, 1), LARGEST_DELTA)
        best = xp.maximum(best, SMALLEST_DELTA)
        return best if self.delta is None else xp.where(xp.isnan(self.delta), best, self.delta)


def _overshoot(log_multiplier: Array, frontier: Estimators, goal: Goal, state: Any) -> Array:
    """The log of `δ` over the goal. It increases with the multiplier, so it has one root."""
    xp = backend_of(log_multiplier)
    estimator = frontier.estimator(xp.exp(log_multiplier), state)
    return log_multiplier + xp.log(estimator.sd / goal(estimator))


class _Search(NamedTuple):
    trial: Array
    last: Place
    value: Array  # at `last`
    below: Array
    above: Array
    converged: Array
    steps: Array


def find_place(
    frontier: Estimators, goal: Goal, start: Place, tolerance: Scalar
) -> tuple[Place, Array]:
    """Where `goal` is met, to a `tolerance` in the log of the multiplier, and whether it is.

    The secant method, with bisection whenever it leaves its bracket or slows down.
    """
    xp = backend_of(start.log_multiplier)

    def step(search: _Search) -> _Search:
        at = search.trial
        state, solved = frontier.search(xp.exp(at), search.last.state)
        value = _overshoot(at, frontier, goal, state)
        below = xp.where(value < 0, at, search.below)
        above = xp.where(value > 0, at, search.above)
        slope = (value - search.value) / (at - search.last.log_multiplier)
        secant = at - value / xp.where(search.steps > 0, xp.maximum(slope, 0.1), 1)
        is_quick = (below < secant) & (secant < above) & (abs(value) < abs(search.value) / 2)
        trial = xp.where(is_quick | xp.isinf(above - below), secant, (below + above) / 2)
        solved &= xp.isfinite(value)
        converged = solved & (xp.minimum(abs(value), above - below) <= tolerance)
        steps = xp.where(solved, search.steps + 1, _MAX_STEPS)
        return _Search(trial, Place(at, state), value, below, above, converged, steps)

    far = xp.full_like(start.log_multiplier, xp.inf)
    first = _Search(start.log_multiplier, start, far, -far, far, xp.array(False), xp.int32(0))
    found = xp.while_loop(lambda s: ~s.converged & (s.steps < _MAX_STEPS), step, first)
    return found.last, found.converged


def optimize(frontier: Frontier, goal: Goal, start: Place | None = None) -> tuple[Affine, Place]:
    """The estimator that meets `goal`, differentiable implicitly to any order, and its place."""
    start = frontier.start() if start is None else start
    xp = backend_of(start.log_multiplier)
    tolerance = float(xp.finfo(start.log_multiplier.dtype).eps) ** (2 / 3)
    place, converged = find_place(*xp.stop_gradient((frontier, goal, start)), tolerance)
    root = xp.as_root(place.log_multiplier, _overshoot, frontier, goal, place.state)
    estimator = frontier.estimator(xp.exp(root), place.state)
    return estimator._replace(valid=estimator.valid & converged), place


def survey_variances(weight: Array) -> Array:
    """Those that make optimal weights scale with sampling weights, at the cost of Kish's factor."""
    xp, kish = backend_of(weight), (weight * weight).sum() / weight.sum()
    return xp.where(weight > 0, kish / xp.where(weight > 0, weight, 1), xp.inf)


def precision_of(variance: Array, present: Array) -> Array:
    """One over the variance, and 0 for padding. A variance of 0 counts as a negligible one."""
    xp = backend_of(variance, present)
    limits = xp.finfo(variance.dtype)
    smallest = xp.stop_gradient(xp.where(present & (variance > 0), variance, xp.inf)).min()
    negligible = xp.where(
        smallest < xp.inf, smallest * float(limits.eps) ** (1 / 3), float(limits.tiny) ** (1 / 4)
    )
    usable = xp.where(present & (variance > 0), variance, negligible)
    return xp.where(present, xp.where(variance >= 0, 1 / usable, xp.nan), 0)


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
