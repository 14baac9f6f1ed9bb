"""Gradient descent on any objective, with a test of convergence that no choice of units fools."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.jax_backend import JAX

Objective = Callable[[Any], Array]

# The first step's length as a share of the parameters' size, and the same for a look around a
# point whose gradient is 0.
_FIRST_STEP, _FIRST_LOOK = 0.1, 1e-3
_GROWTH, _MOST_RUNGS = 4, 30


class Point(NamedTuple):
    params: Any
    value: Array
    gradient: Any


def descend(
    objective: Objective, init: Any, optimizer: Any, max_steps: int, tolerance: float
) -> tuple[Any, Array, Array]:
    """The best parameters seen, their value, and whether they are a minimum.

    The optimiser runs until a step gains nothing. A search that does not depend on it then tries
    to do better. If that succeeds the optimiser goes on: the default one, from the better point.
    """
    import optax

    start, unravel = ravel_pytree(init)
    value_and_grad = jax.value_and_grad(objective)

    def negligible(point: Point) -> Array:
        """The gain from changing the value, or the parameters, by a share `tolerance`."""
        slope, size = jnp.abs(ravel_pytree(point.gradient)[0]), size_of(point.params)
        return tolerance * (jnp.abs(point.value) + (slope * size).sum())

    def size_of(params: Any) -> Array:
        return jnp.maximum(jnp.abs(ravel_pytree(params)[0]), jnp.abs(start))

    def solver(first_step: Array) -> Any:
        return optax.with_extra_args_support(optimizer or _lbfgs(first_step))

    def run(params: Any, state: Any, best: Point, steps: Array, first_step: Array) -> tuple:
        def step(carry: tuple) -> tuple:
            params, state, best, steps, previous, _ = carry
            here = Point(params, *value_and_grad(params))
            updates, state = solver(first_step).update(
                here.gradient,
                state,
                params,
                value=here.value,
                grad=here.gradient,
                value_fn=objective,
            )
            # An optimiser of the caller's may climb for a while. The default one never needs to.
            gain = previous - here.value if optimizer is None else jnp.abs(previous - here.value)
            moving = (gain > negligible(here)) | (steps == 0)
            best = _select((here.value <= best.value) | (steps == 0), here, best)
            return optax.apply_updates(params, updates), state, best, steps + 1, here.value, moving

        carry = (params, state, best, steps, jnp.full_like(best.value, jnp.inf), jnp.array(True))
        return lax.while_loop(lambda c: c[-1] & (c[3] <= max_steps), step, carry)[:4]

    def attempt(carry: tuple) -> tuple:
        params, state, best, steps, first_step, _, _ = carry
        params, state, best, steps = run(params, state, best, steps, first_step)
        here, gradient = ravel_pytree(best.params)[0], ravel_pytree(best.gradient)[0]
        margin, directions = negligible(best), _directions(gradient, size_of(best.params))
        # Each move is the shortest that should gain clearly more than the margin.
        lengths = safe_divide(_GROWTH * margin, -(directions * gradient[None]).sum(1), _FIRST_LOOK)
        move, value = _extend(
            lambda move: objective(unravel(here + move)),
            lengths[:, None] * directions,
            best,
            margin,
        )
        sound = jnp.isfinite(best.value) & jnp.isfinite(margin)
        improvable = value < best.value - margin
        alive = jnp.isfinite(ravel_pytree(params)[0]).all()
        if optimizer is None:
            params, first_step, alive = unravel(here + move), JAX.largest_magnitude(move), sound
            state = solver(first_step).init(params)
        unfinished = sound & improvable & alive & gradient.any() & (steps <= max_steps)
        return params, state, best, steps, first_step, sound & ~improvable, unfinished

    size = JAX.largest_magnitude(start)
    first_step = _FIRST_STEP * jnp.where(size > 0, size, 1)
    unseen = Point(init, jnp.array(jnp.inf, start.dtype), init)
    state = solver(first_step).init(init)
    carry = (init, state, unseen, jnp.int32(0), first_step, jnp.array(False), jnp.array(True))
    _, _, best, _, _, converged, _ = lax.while_loop(lambda c: c[-1], attempt, carry)
    return best.params, best.value, converged


def _select(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), first, second)


def _lbfgs(first_step: Array) -> Any:
    """L-BFGS with a first step of a given length, which is all that depends on the units."""
    import optax

    def rescale(updates: Any, is_first: Array, params: Any = None) -> tuple[Any, Array]:
        factor = safe_divide(first_step, JAX.largest_magnitude(ravel_pytree(updates)[0]))
        factor = -jnp.where(is_first, factor, 1)
        return jax.tree.map(lambda u: u * factor.astype(u.dtype), updates), jnp.array(False)

    return optax.chain(
        optax.scale_by_lbfgs(),
        optax.GradientTransformation(lambda _: jnp.array(True), rescale),
        optax.scale_by_zoom_linesearch(max_linesearch_steps=20, initial_guess_strategy="one"),
    )


def _directions(gradient: Array, size: Array) -> Array:
    """Steepest descent, in absolute and in relative terms. Both ways, if the gradient is 0."""
    size = jnp.where(size > 0, size, 1)

    def unit(v: Array) -> Array:
        return safe_divide(v, JAX.largest_magnitude(v))

    downhill = -jnp.stack([unit(gradient), unit(gradient * size) * size])
    return jnp.where(gradient.any(), downhill, jnp.stack([size, -size]))


def _extend(value_at: Objective, moves: Array, start: Point, margin: Array) -> tuple[Array, Array]:
    """Lengthen each move until the objective rises. Returns the best move and its value."""

    def along(move: Array) -> tuple[Array, Array]:
        def rung(carry: tuple) -> tuple:
            length, best_length, lowest, count, _ = carry
            value = value_at(length * move)
            best_length, least = _select(value < lowest, (length, value), (best_length, lowest))
            return _GROWTH * length, best_length, least, count + 1, value <= lowest + margin

        one = jnp.ones_like(start.value)
        carry = (one, 0 * one, start.value, jnp.int32(0), jnp.array(True))
        _, length, value, _, _ = lax.while_loop(lambda c: c[-1] & (c[3] < _MOST_RUNGS), rung, carry)
        return jnp.where(length > 0, length * move, 0), value

    found, values = lax.map(along, moves)
    return found[jnp.argmin(values)], values.min()
