"""Running core functions from NumPy: compiled, in float64, with no global setting changed."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np


@contextlib.contextmanager
def double_precision() -> Iterator[None]:
    """Use float64 in this thread for the duration, whatever the caller's JAX settings are."""
    # The core marks undefined intermediate values with NaN and reports them through a status.
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def compiled(function: Callable[..., Any], *static: str) -> Callable[..., Any]:
    """`function` under `jit` in float64, returning read-only NumPy arrays in place of JAX's.

    `static` names the arguments that are structure. Pass every other number as a Python float or
    a NumPy array, so that a new value does not compile.
    """
    jitted = jax.jit(function, static_argnames=static)

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        with double_precision():
            return jax.tree.map(np.asarray, jitted(*args, **kwargs))

    return run
