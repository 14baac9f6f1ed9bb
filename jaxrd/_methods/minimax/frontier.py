"""The trade-off between bias and variance, and the search along it.

For a multiplier `λ`, the least favourable pair maximises `λ (Lg - Lf) - ‖(g - f) / σ‖² / 2`. Its
estimator (Armstrong and Kolesár 2018, equation 23) has standard deviation `ω'(δ)`, at the distance
`δ = λ ω'(δ)`. So `λ` traces every optimal estimator, and choosing one is finding a single root.
"""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrd._methods.inference.interval import loss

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
    state: Any


class Frontier(eqx.Module):
    """The optimal estimators of one design and one ordered pair of classes."""

    @abc.abstractmethod
    def start(self) -> Place:
        """A first guess."""

    def search(self, multiplier: Array, state: Any) -> tuple[Any, Array]:
        """Any iterating that `estimator` needs, and whether it converged. Never differentiated."""
        return state, jnp.array(True)

    @abc.abstractmethod
    def estimator(self, multiplier: Array, state: Any) -> Affine:
        """The estimator, exact in a neighbourhood with `state` held fixed."""


class Goal(eqx.Module):
    """The `δ` to reach: `delta`, or where that is absent or NaN the best one for a criterion."""

    delta: Array | None = None
    kind: str | None = eqx.field(static=True, default=None)
    alpha: Any = None
    beta: Any = None

    def __call__(self, estimator: Affine) -> Array:
        if self.kind is None:
            assert self.delta is not None
            return self.delta
        # Along the frontier the bias falls by δ/2 for each unit of standard deviation. At the
        # optimum the criterion trades them at the same rate, which depends only on their ratio.
        ratio = jnp.maximum(estimator.max_bias / estimator.sd, 0)
        criterion = loss(self.kind, self.alpha, self.beta)
        by_bias, by_variance = jax.grad(criterion, (0, 1))(ratio, jnp.ones_like(ratio))
        inside = 4 * by_variance < LARGEST_DELTA * by_bias
        best = jnp.where(inside, 4 * by_variance / jnp.where(inside, by_bias, 1), LARGEST_DELTA)
        best = jnp.maximum(best, SMALLEST_DELTA)
        return best if self.delta is None else jnp.where(jnp.isnan(self.delta), best, self.delta)


def _overshoot(log_multiplier: Array, frontier: Frontier, goal: Goal, state: Any) -> Array:
    """The log of `δ` over the goal. It increases with the multiplier, so it has one root."""
    estimator = frontier.estimator(jnp.exp(log_multiplier), state)
    return log_multiplier + jnp.log(estimator.sd / goal(estimator))


class _Search(NamedTuple):
    trial: Array
    last: Place
    value: Array  # at `last`
    below: Array
    above: Array
    converged: Array
    steps: Array


def _find_root(frontier: Frontier, goal: Goal, start: Place) -> tuple[Place, Array]:
    """The secant method, with bisection whenever it leaves its bracket or slows down."""
    tolerance = float(jnp.finfo(start.log_multiplier.dtype).eps) ** (2 / 3)

    def step(search: _Search) -> _Search:
        at = search.trial
        state, solved = frontier.search(jnp.exp(at), search.last.state)
        value = _overshoot(at, frontier, goal, state)
        below = jnp.where(value < 0, at, search.below)
        above = jnp.where(value > 0, at, search.above)
        slope = (value - search.value) / (at - search.last.log_multiplier)
        secant = at - value / jnp.where(search.steps > 0, jnp.maximum(slope, 0.1), 1)
        is_quick = (below < secant) & (secant < above) & (abs(value) < abs(search.value) / 2)
        trial = jnp.where(is_quick | jnp.isinf(above - below), secant, (below + above) / 2)
        solved &= jnp.isfinite(value)
        converged = solved & (jnp.minimum(abs(value), above - below) <= tolerance)
        steps = jnp.where(solved, search.steps + 1, _MAX_STEPS)
        return _Search(trial, Place(at, state), value, below, above, converged, steps)

    far = jnp.full_like(start.log_multiplier, jnp.inf)
    first = _Search(start.log_multiplier, start, far, -far, far, jnp.array(False), jnp.int32(0))
    found = lax.while_loop(lambda s: ~s.converged & (s.steps < _MAX_STEPS), step, first)
    return found.last, found.converged


@jax.custom_jvp
def _as_root(log_multiplier: Array, problem: tuple[Frontier, Goal, Any]) -> Array:
    """The root itself, with the derivatives that the implicit function theorem gives it."""
    return log_multiplier


@_as_root.defjvp
def _as_root_jvp(primals: tuple[Array, Any], tangents: tuple[Array, Any]) -> tuple[Array, Array]:
    root, problem = _as_root(*primals), primals[1]
    slope = jax.jvp(lambda t: _overshoot(t, *problem), (root,), (jnp.ones_like(root),))[1]
    shift = jax.jvp(lambda p: _overshoot(root, *p), (problem,), (tangents[1],))[1]
    return root, -shift / slope


def optimize(frontier: Frontier, goal: Goal, start: Place | None = None) -> tuple[Affine, Place]:
    """The estimator that meets `goal`, differentiable implicitly to any order, and its place."""
    start = frontier.start() if start is None else start
    place, converged = _find_root(*lax.stop_gradient((frontier, goal, start)))
    root = _as_root(place.log_multiplier, (frontier, goal, place.state))
    estimator = frontier.estimator(jnp.exp(root), place.state)
    return estimator._replace(valid=estimator.valid & converged), place


def precision_of(variance: Array, present: Array) -> Array:
    """One over the variance, and 0 for padding. A variance of 0 counts as a negligible one."""
    limits = jnp.finfo(variance.dtype)
    smallest = lax.stop_gradient(jnp.where(present & (variance > 0), variance, jnp.inf)).min()
    negligible = jnp.where(
        smallest < jnp.inf, smallest * float(limits.eps) ** (1 / 3), float(limits.tiny) ** (1 / 4)
    )
    usable = jnp.where(present & (variance > 0), variance, negligible)
    return jnp.where(present, jnp.where(variance >= 0, 1 / usable, jnp.nan), 0)
