"""Conversions and checks of the arguments of traceable functions."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxrd._numerics.promotion import usual_promotion

Result = TypeVar("Result")


@usual_promotion
def floats(*values: ArrayLike | Sequence[float]) -> list[Array]:
    """JAX arrays of the values' common floating type, which Python numbers do not widen."""
    arrays = [_joined(v) if isinstance(v, Sequence) else v for v in values]
    dtype = jnp.result_type(*arrays, float)
    return [on_device(array, dtype) for array in arrays]


def _joined(values: Sequence[float]) -> ArrayLike:
    is_traced = any(isinstance(leaf, Array) for leaf in jax.tree.leaves(values))
    return jnp.asarray(values) if is_traced else np.asarray(values)


def on_device(values: ArrayLike, dtype: DTypeLike | None = None) -> Array:
    """By an explicit transfer, which `jax.transfer_guard` allows."""
    if isinstance(values, Array):
        return jnp.asarray(values, dtype)
    return jax.device_put(np.asarray(values, dtype))


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    """Refuse an unknown static option while tracing."""
    if value not in choices:
        raise ValueError(f"{name}={value!r} is not known. Use one of {choices}.")


def check_scalars(**values: ArrayLike) -> None:
    """Refuse, while tracing, an array where one number is wanted."""
    for name, value in values.items():
        if jnp.ndim(value):
            raise ValueError(
                f"{name} has shape {jnp.shape(value)}. Pass one number, and vmap over several."
            )


def compiled(function: Callable[..., Result]) -> Callable[..., Result]:
    return eqx.filter_jit(usual_promotion(function))
