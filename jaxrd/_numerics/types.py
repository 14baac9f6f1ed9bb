"""The types of arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# What a formula takes: an array of either backend. NumPy's and JAX's share no type to name here.
Array: TypeAlias = Any
Scalar: TypeAlias = Array | float

# These are always on the host.
Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
