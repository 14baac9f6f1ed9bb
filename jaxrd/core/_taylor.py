"""The Taylor class."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrd._methods.minimax.remainders import TAYLOR_ORDERS, taylor_limits
from jaxrd.core._arguments import check_choice
from jaxrd.core._function_class import EnvelopeClass, Limits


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
        check_choice("order", self.order, TAYLOR_ORDERS)

    def envelope(self, x: Array) -> Limits:
        return taylor_limits(self.M, jnp.asarray(x), self.order)
