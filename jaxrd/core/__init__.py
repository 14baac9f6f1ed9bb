"""The mathematics, as pure functions of JAX arrays.

Everything here works under `jit`, `vmap`, `grad` and `jacfwd`, in the dtype it is given. `x` is
centred at the cutoff and may be in any order.
"""

from ._critical_value import cv
from ._local_polynomial import criterion, local_weights, max_bias, optimal_bandwidth

__all__ = [
    "criterion",
    "cv",
    "local_weights",
    "max_bias",
    "optimal_bandwidth",
]
