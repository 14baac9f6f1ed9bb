"""The mathematics, as pure functions of JAX arrays.

Everything here works under `jit`, `vmap`, `grad` and `jacfwd`, in the dtype it is given. `x` is
centred at the cutoff and may be in any order.
"""

from ._critical_value import cv

__all__ = [
    "cv",
]
