"""The standard normal distribution, and Student's beside it."""

import math

import numpy as np

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Floats, Scalar

# By power of 1 / freedom: a divisor, and a polynomial in z².
_FISHER = ((4, 1, 1), (96, 3, 16, 5), (384, -15, 17, 19, 3), (92160, -945, -1920, 1482, 776, 79))


def normal_tail(z: Array) -> Array:
    """`P(Z > z)`."""
    return 0.5 * backend_of(z).erfc(z * math.sqrt(0.5))


def normal_density(z: Array) -> Array:
    return backend_of(z).exp(-0.5 * z * z) * (1 / math.sqrt(2 * math.pi))


def student_over_normal(z: Scalar, freedom: Scalar, *, roughly: bool = False) -> Floats:
    """Student's quantile over the normal one `z` of the same tail, on the host.

    `roughly` accepts an error of about 0.1% at 3 degrees of freedom.
    """
    z = np.maximum(np.abs(z), 1e-4)
    # Fisher's series (Abramowitz and Stegun 26.7.5) is good to 1e-6, and saves importing SciPy.
    terms = [poly.evaluate(term[1:], z * z) / term[0] for term in _FISHER]
    ratio = np.array(poly.evaluate([1.0, *terms], 1 / freedom))
    is_far = freedom < np.maximum(5 * z * z, 12)
    if not roughly and np.any(is_far):
        from scipy.special import stdtrit

        z, freedom = np.broadcast_arrays(z, freedom)
        ratio[is_far] = -stdtrit(freedom[is_far], normal_tail(z[is_far])) / z[is_far]
    return ratio
