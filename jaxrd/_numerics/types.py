"""The types of arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# What a formula takes: a NumPy or a JAX array. The two share no type, so formulas are checked as
# the NumPy code that they also are.
Array: TypeAlias = NDArray[Any]
Scalar: TypeAlias = Array | float

# These are always on the host.
Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
