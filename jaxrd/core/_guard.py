"""Derivatives of 0 for a result that is undefined, whatever NaN lies on the way to it."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrd._numerics.promotion import usual_promotion

Result = TypeVar("Result")


def guarded(compute: Callable[[], Result], is_defined: Callable[[Result], Array]) -> Result:
    """`compute()`, which passes a derivative to what it closes over only if it `is_defined`.

    Masking a result is not enough: its cotangent of 0 meets a NaN inside, and comes back as NaN.
    """
    return _call(eqx.filter_closure_convert(compute), is_defined=is_defined)


@eqx.filter_custom_jvp
def _call(compute: Callable[[], Any], *, is_defined: Callable[[Any], Array]) -> Any:
    return compute()


@_call.def_jvp
@usual_promotion
def _call_jvp(primals: tuple, tangents: tuple, *, is_defined: Callable[[Any], Array]) -> tuple:
    (compute,), (change,) = primals, tangents
    moving, fixed = eqx.partition(
        compute, jax.tree.map(lambda _, t: t is not None, compute, change)
    )
    result, linear = jax.linearize(lambda moving: eqx.combine(moving, fixed)(), moving)
    defined = is_defined(result)
    return result, linear(jax.tree.map(lambda t: jnp.where(defined, t, 0), change))
