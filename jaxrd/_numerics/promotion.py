"""JAX's usual rules for mixing types and ranks, inside our formulas alone."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def usual_promotion(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """The formulas multiply by flags and broadcast between ranks, whatever the caller allows.

    A derivative rule needs this too, as JAX traces it after the function has returned.
    """

    @functools.wraps(function)
    def promoting(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            return function(*args, **kwargs)

    return promoting
