"""The critical value that allows for bias, as a traceable function."""

from jax import Array
from jax.typing import ArrayLike

from jaxrd._methods.inference.critical_value import folded_quantile
from jaxrd._numerics.arithmetic import broadcast_floats
from jaxrd.core._arguments import floats


def cv(b: ArrayLike, alpha: ArrayLike = 0.05) -> Array:
    """The `1 - alpha` quantile of `|N(b, 1)|` (Armstrong and Kolesár 2018a, Table I).

    Broadcasts, and differentiates implicitly in both arguments to any order.

    >>> round(float(cv(1.0)), 3)
    2.646
    """
    return folded_quantile(*broadcast_floats(*floats(b, alpha)))
