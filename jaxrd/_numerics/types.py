"""The types of arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# What a formula takes. A JAX array passes for one: the formulas use only what both kinds share.
Array: TypeAlias = NDArray[Any]
Scalar: TypeAlias = Array | float
Truth: TypeAlias = Array | np.bool_ | bool

# These are always on the host.
Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
