"""The mathematics, as pure functions of JAX arrays.

Everything here works under `jit`, `vmap`, `grad` and `jacfwd`, in the dtype it is given. `x` is
centred at the cutoff and may be in any order.
"""

from ._critical_value import cv
from ._function_class import EnvelopeClass, FunctionClass
from ._kernels import Kernel, SeriesKernel
from ._lipschitz import Lipschitz
from ._local_polynomial import criterion, local_weights, max_bias
from ._modulus import modulus, optimal_delta
from ._optimal_bandwidth import optimal_bandwidth
from ._taylor import Taylor
from ._tune import tune

__all__ = [
    "EnvelopeClass",
    "FunctionClass",
    "Kernel",
    "Lipschitz",
    "SeriesKernel",
    "Taylor",
    "criterion",
    "cv",
    "local_weights",
    "max_bias",
    "modulus",
    "optimal_bandwidth",
    "optimal_delta",
    "tune",
]
