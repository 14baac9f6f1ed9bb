"""How a formula finds its array library: `xp = backend_of(an_argument)`.

`xp` has the functions that `numpy` and `jax.numpy` share, and the primitives of `NumpyBackend`.
It comes from the arrays and never from a setting, because JAX may trace a derivative rule long
after the call that made it has returned.
"""

import sys

import numpy as np

from jaxrd._numerics.numpy_backend import NumpyBackend

NUMPY = NumpyBackend(np)
_ON_HOST = (np.ndarray, np.generic, float, int, type(None))


def is_jax_array(value: object) -> bool:
    """True for a tracer too. Nothing is one before JAX is imported, so this never imports it."""
    return isinstance(value, getattr(sys.modules.get("jax"), "Array", ()))


def backend_of(*values: object) -> NumpyBackend:
    """JAX's backend if any of the values, or of the tuples among them, is a JAX array."""
    for value in values:
        if isinstance(value, _ON_HOST):
            continue
        if isinstance(value, tuple | list):
            if (found := backend_of(*value)) is not NUMPY:
                return found
        elif is_jax_array(value):
            from jaxrd._numerics.jax_backend import JAX

            return JAX
    return NUMPY
