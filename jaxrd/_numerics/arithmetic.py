"""Elementwise tools that keep values and gradients finite, and the normal distribution."""

import itertools
import math
from collections.abc import Callable, Sequence

from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar


def broadcast_floats(*values: Scalar) -> Sequence[Array]:
    """The values with one shape and one floating type, which Python numbers do not widen."""
    xp = backend_of(*values)
    dtype = xp.result_type(*values, 1.0)
    return xp.broadcast_arrays(*(xp.asarray(value, dtype) for value in values))


def symmetric(entry: Callable[[int, int], Array], size: int) -> Array:
    """The array (size, size, ...) from its entries on and above the diagonal."""
    upper = {pair: entry(*pair) for pair in itertools.combinations_with_replacement(range(size), 2)}
    xp = backend_of(upper[0, 0])
    if size == 1:
        return upper[0, 0][None, None]
    upper = dict(zip(upper, xp.broadcast_arrays(*upper.values()), strict=True))
    return xp.array([[upper[min(a, b), max(a, b)] for b in range(size)] for a in range(size)])


def product_sums(terms: Sequence[Array] | Array) -> Array:
    """The sum of every pair's product over the last axis, in one pass: (terms, terms, ...)."""
    xp = backend_of(terms[0])
    totals = xp.array(xp.sums(*(first * second for first in terms for second in terms)))
    return totals.reshape(len(terms), len(terms), *totals.shape[1:])


def safe_sqrt(value: Array) -> Array:
    """The square root, with value and gradient 0 at and below 0."""
    xp = backend_of(value)
    vanishes = value <= 0
    return xp.where(vanishes, 0, xp.sqrt(xp.where(vanishes, 1, value)))


def safe_divide(numerator: Scalar, denominator: Scalar, otherwise: Scalar = 0.0) -> Array:
    """The quotient, or `otherwise` with a finite gradient where the denominator is 0."""
    xp = backend_of(numerator, denominator)
    vanishes = denominator == 0
    return xp.where(vanishes, otherwise, numerator / xp.where(vanishes, 1, denominator))


def normal_tail(z: Array) -> Array:
    """`P(Z > z)`."""
    return 0.5 * backend_of(z).erfc(z * math.sqrt(0.5))


def normal_density(z: Array) -> Array:
    return backend_of(z).exp(-0.5 * z * z) * (1 / math.sqrt(2 * math.pi))
