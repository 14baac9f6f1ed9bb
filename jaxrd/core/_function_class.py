"""What a class of regression functions must supply for the general theory to apply to it."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrd._methods.minimax.envelope import envelope_frontier
from jaxrd._methods.minimax.frontier import Frontier
from jaxrd._methods.minimax.pairs import PairFrontier

Pair = tuple[Array, Array, ArrayLike, ArrayLike]
Limits = tuple[Array, Array]


class FunctionClass(eqx.Module):
    """A convex set of regression functions `f`, with the linear quantity `Lf` to be estimated.

    A subclass defines `least_favorable`. The modulus, the estimator, its bias and the best `δ`
    follow (Armstrong and Kolesár 2018a, section 3). Fields that are not numbers must be static.

    A normal mean that may be any number has `g - f = λ / Σ precision`:

    >>> from jaxrd import core
    >>> class Constant(core.FunctionClass):
    ...     def least_favorable(self, x, precision, multiplier, other):
    ...         gap = multiplier / precision.sum()
    ...         return jnp.zeros_like(x), jnp.full_like(x, gap), 0.0, gap
    >>> core.modulus(jnp.zeros(2), 1.0, 1.0, Constant()).weights.round(4).tolist()
    [0.5, 0.5]
    """

    def least_favorable(
        self, x: Array, precision: Array, multiplier: Array, other: "FunctionClass"
    ) -> Pair:
        """`(f(x), g(x), Lf, Lg)` for the `f` in this class and the `g` in `other` that maximise
        `multiplier * (Lg - Lf) - Σ precision * (g(x) - f(x))**2 / 2`.

        Padding arrives with `x` and `precision` both 0.
        """
        raise NotImplementedError(
            f"{type(self).__name__} does not define least_favorable(x, precision, multiplier, "
            "other). Define it, or derive from EnvelopeClass and define envelope(x)."
        )

    def _frontier(self, x: Array, precision: Array, other: "FunctionClass") -> Frontier:
        return PairFrontier(self, other, x, precision)


class EnvelopeClass(FunctionClass):
    """Functions that are, on each side of a cutoff, a polynomial plus a bounded remainder.

    `Lf` is the treated side's polynomial at the cutoff less the other side's. A subclass defines
    `envelope`, and the least favourable pair is solved for. It may also set the polynomial's
    degree `order` (0 by default; above 0 `x` must have one dimension) and define `is_treated`.

    >>> from jaxrd import core
    >>> class SquareRoot(core.EnvelopeClass):
    ...     def envelope(self, x):
    ...         return -jnp.sqrt(abs(x)), jnp.sqrt(abs(x))
    >>> round(float(core.modulus(jnp.array([-4.0, 1.0]), 1.0, 1.0, SquareRoot()).max_bias), 3)
    3.0
    """

    @abc.abstractmethod
    def envelope(self, x: Array) -> Limits:
        """The least and the greatest remainder at each row. They may be infinite."""

    def is_treated(self, x: Array) -> Array:
        """Which rows are treated: by default, those at or above 0 in every running variable."""
        return (x >= 0).reshape(len(x), -1).all(1)

    def _frontier(self, x: Array, precision: Array, other: FunctionClass) -> Frontier:
        order = getattr(self, "order", 0)
        if not isinstance(other, EnvelopeClass) or getattr(other, "order", 0) != order:
            raise ValueError(
                f"other={other!r} cannot be compared with {self!r}. "
                "Pass an EnvelopeClass of the same order."
            )
        if order and x.ndim != 1:
            raise ValueError(f"x has shape {x.shape}, but order={order} needs shape (n,).")

        def limits(function_class: EnvelopeClass) -> Limits:
            lower, upper = (
                jnp.broadcast_to(jnp.asarray(limit, x.dtype), precision.shape)[None]
                for limit in function_class.envelope(x)
            )
            return lower, upper

        treated = self.is_treated(x)
        by_side = jnp.where(jnp.stack([~treated, treated]), precision[None], 0)
        return envelope_frontier(jnp.abs(x)[None], by_side, limits(self), limits(other), order)
