"""The mathematics, as pure functions of JAX arrays.

Everything here works under `jit`, `vmap`, `grad` and `jacfwd`, in the dtype it is given. `x` is
centred at the cutoff and may be in any order.
"""

from jaxrd.core._function_class import EnvelopeClass, FunctionClass, Lipschitz, Taylor
from jaxrd.core._honest import cv, honest
from jaxrd.core._kernel_modules import Kernel, SeriesKernel
from jaxrd.core._local_polynomial import criterion, local_weights, max_bias
from jaxrd.core._minimize import tune
from jaxrd.core._modulus import modulus, optimal_delta
from jaxrd.core._optimal_bandwidth import optimal_bandwidth

__all__ = [
    "EnvelopeClass",
    "FunctionClass",
    "Kernel",
    "Lipschitz",
    "SeriesKernel",
    "Taylor",
    "criterion",
    "cv",
    "honest",
    "local_weights",
    "max_bias",
    "modulus",
    "optimal_bandwidth",
    "optimal_delta",
    "tune",
]
