"""The standard normal distribution."""

import math

from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array


def normal_tail(z: Array) -> Array:
    """`P(Z > z)`."""
    return 0.5 * backend_of(z).erfc(z * math.sqrt(0.5))


def normal_density(z: Array) -> Array:
    return backend_of(z).exp(-0.5 * z * z) * (1 / math.sqrt(2 * math.pi))
