"""From any weights and their worst-case bias to the numbers of a `Fit`."""

import jax.numpy as jnp
from jax import Array

from jaxrd._methods.inference.interval import interval
from jaxrd._numerics.arrays import largest_magnitude, safe_divide, sums


def leverage(weights: Array, squares: Array) -> Array:
    """The largest share of the variance that one observation carries, if all vary alike.

    `weights`, of any shape, are those of single observations: `a / ω` for a row that stands for
    `ω` of them. `squares` is the sum of their squares over all observations, `Σ a² / ω`.
    """
    return safe_divide(largest_magnitude(weights).max() ** 2, squares)


def effective_n(observations: Array, flat_squares: Array, squares: Array) -> Array:
    """How many observations a uniform kernel would need to be as precise.

    `squares` is as in `leverage`, and `flat_squares` the same for that kernel on `observations`.
    """
    return observations * flat_squares / squares


def infer(
    weights: Array,
    y: Array,
    variance: Array,
    pilot: Array,
    offset: Array,
    max_bias: Array,
    alpha: Array,
) -> dict[str, Array]:
    """Inference from `offset + weights @ y`. `variance` and `pilot` have one entry a row."""
    squares = weights * weights
    total, spread, pilot_spread = sums(weights * y, squares * variance, squares * pilot)
    return {
        **interval(offset + total, jnp.sqrt(spread), max_bias, alpha)._asdict(),
        "pilot_std_error": jnp.sqrt(pilot_spread),
        "leverage": leverage(weights, squares.sum()),
    }
