"""From any weights and their worst-case bias to the numbers of a `Fit`."""

import jax.numpy as jnp
from jax import Array

from ._arrays import safe_divide, sums
from ._interval import interval


def leverage(weights: Array) -> Array:
    """The largest share of the variance that one row carries, if all rows vary alike."""
    squares = weights * weights
    return safe_divide(squares.max(-1), squares.sum(-1))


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
        "leverage": leverage(weights),
    }
