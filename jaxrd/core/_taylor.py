"""The Taylor class."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrd._methods.minimax.envelope import Limits
from jaxrd._numerics.arrays import check_choice
from jaxrd.core._function_class import EnvelopeClass

ORDERS = (0, 1, 2)


def largest_remainder(M: Any, distance: Any, order: int) -> Any:
    """How far a function can be from its expansion of degree `order`, at this distance."""
    return distance ** (order + 1) * M / math.factorial(order + 1)


class Taylor(EnvelopeClass):
    """Functions within `M |x|^p / p!` of a polynomial of degree `order` on each side of 0.

    Here `p = order + 1`, and `order` is 0, 1 or 2. This is the class of Armstrong and Kolesár
    (2018, section 2) with `C = M / p!`. Rows at or above 0 are treated.

    >>> Taylor(1.0).envelope(jnp.array([-2.0, 1.0]))[1].tolist()
    [2.0, 0.5]
    """

    M: ArrayLike
    order: int = eqx.field(static=True, default=1)

    def __check_init__(self) -> None:
        check_choice("order", self.order, ORDERS)

    def envelope(self, x: Array) -> Limits:
        reach = largest_remainder(self.M, jnp.abs(x), self.order)
        return -reach, reach
