"""Running core functions from NumPy: compiled, in float64, with no global setting changed."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

# On a CPU these halve the time to compile our many small kernels, which then run as fast.
_QUICK_COMPILE = {"xla_backend_optimization_level": 1, "xla_cpu_parallel_codegen_split_count": 4}
if jax.__version_info__ < (0, 11):  # later releases lack the older, quicker code generator
    _QUICK_COMPILE["xla_cpu_use_fusion_emitters"] = False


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


def to_numpy(result: Any) -> Any:
    """Wait for the device, and put read-only NumPy arrays in place of JAX's."""
    return jax.tree.map(np.asarray, result)


def compiled(function: Callable[..., Any], *static: str, waits: bool = True) -> Callable[..., Any]:
    """`function` under `jit` in float64, returning read-only NumPy arrays in place of JAX's.

    Unless it `waits`, it returns at once with JAX arrays that the device is still computing.

    `static` names the arguments that are structure. Pass every other number as a Python float or
    a NumPy array, so that a new value does not compile.
    """

    @functools.cache
    def jitted(*options: tuple[str, Any]) -> Callable[..., Any]:
        return jax.jit(function, static_argnames=static, compiler_options=dict(options))

    def call(*args: Any, **kwargs: Any) -> Any:
        options = tuple(_QUICK_COMPILE.items()) if jax.default_backend() == "cpu" else ()
        try:
            return jitted(*options)(*args, **kwargs)
        except jax.errors.JaxRuntimeError as error:
            retired = [name for name, _ in options if name in str(error)]
            if not retired:
                raise
        _QUICK_COMPILE.pop(retired[0], None)  # this version of XLA does not have it
        return call(*args, **kwargs)

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        with double_precision():
            result = call(*args, **kwargs)
        return to_numpy(result) if waits else result

    return run
