"""What a class of regression functions must supply for the general theory to apply to it."""

import abc
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrd._methods.minimax import free_part
from jaxrd._methods.minimax.envelope import envelope_frontier
from jaxrd._methods.minimax.free_part import Geometry
from jaxrd._methods.minimax.frontier import Frontier, PairFrontier
from jaxrd._numerics.promotion import usual_promotion
from jaxrd.core._arguments import check_choice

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
        check_choice("order", self.order, free_part.TAYLOR_ORDERS)

    @usual_promotion
    def envelope(self, x: Array) -> Limits:
        return free_part.taylor_limits(self.M, jnp.asarray(x), self.order)


class Lipschitz(EnvelopeClass):
    """Functions with `|f(x) - f(z)| ≤ C ‖scale * (x - z)‖`, one for each treatment status.

    This is the class of Kwon and Kwon (2020). `x` is (n,) or (n, d), centred at the point where the
    effect is wanted. `direction` is `"increasing"`, `"decreasing"` or `None`, or one of those for
    each column, and `norm` is 1, 2 or `inf`. `treated` marks the treated rows: by default, those
    at or above 0 in every column. `C` may be infinite in one of two classes that are compared.

    >>> lower, upper = Lipschitz(2.0, "increasing").envelope(jnp.array([[1.0, -3.0]]))
    >>> lower.tolist(), upper.tolist()
    ([-6.0], [2.0])
    """

    C: ArrayLike
    direction: str | tuple[str | None, ...] | None = eqx.field(static=True)
    norm: float = eqx.field(static=True)
    scale: ArrayLike | Sequence[float] | None
    treated: ArrayLike | Sequence[bool] | None

    def __init__(
        self,
        C: ArrayLike,
        direction: str | Sequence[str | None] | None = None,
        *,
        norm: float = 1,
        scale: ArrayLike | Sequence[float] | None = None,
        treated: ArrayLike | Sequence[bool] | None = None,
    ) -> None:
        self.C, self.norm, self.scale = C, norm, scale
        self.direction = direction if isinstance(direction, str | None) else tuple(direction)
        self.treated = jnp.asarray(treated) if isinstance(treated, list | tuple) else treated
        check_choice("norm", norm, free_part.NORMS)
        for each in self._directions(1):
            check_choice("direction", each, tuple(free_part.DIRECTIONS))

    def _directions(self, columns: int) -> tuple[str | None, ...]:
        return self.direction if isinstance(self.direction, tuple) else (self.direction,) * columns

    def is_treated(self, x: Array) -> Array:
        return super().is_treated(x) if self.treated is None else jnp.asarray(self.treated, bool)

    @usual_promotion
    def envelope(self, x: Array) -> Limits:
        """Both limits are themselves in the class, for any norm that grows with each `|x_s|`."""
        steps = x.reshape(len(x), -1)
        directions = self._directions(steps.shape[1])
        if len(directions) != steps.shape[1]:
            raise ValueError(
                f"direction={self.direction!r} does not fit x of shape {x.shape}. "
                "Pass one direction, or one for each column."
            )
        if self.scale is not None:
            steps = steps * jnp.abs(jnp.asarray(self.scale, x.dtype)).reshape(1, -1)
        return free_part.cone(
            self.C, *Geometry(directions, self.norm).rise_and_fall(jnp.asarray(steps))
        )
