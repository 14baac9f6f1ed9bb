"""From any weights and their worst-case bias to the numbers of a `Fit`."""

from jaxrd._methods.inference.interval import interval
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array


def leverage(weights: Array, squares: Array) -> Array:
    """The largest share of the variance that one observation carries, if all vary alike.

    `weights`, of any shape, are those of single observations: `a / ω` for a row that stands for
    `ω` of them. `squares` is the sum of their squares over all observations, `Σ a² / ω`.
    """
    return safe_divide(backend_of(weights).largest_magnitude(weights).max() ** 2, squares)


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
    xp = backend_of(weights)
    squares = weights * weights
    total, spread, pilot_spread = xp.sums(weights * y, squares * variance, squares * pilot)
    return {
        **interval(offset + total, xp.sqrt(spread), max_bias, alpha)._asdict(),
        "pilot_std_error": xp.sqrt(pilot_spread),
        "leverage": leverage(weights, squares.sum()),
    }
