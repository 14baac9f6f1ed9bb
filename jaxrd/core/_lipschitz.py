"""Lipschitz functions that may be monotone, in any dimension."""

import math
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrd._methods.minimax.envelope import Limits
from jaxrd._numerics.arrays import check_choice, safe_sqrt
from jaxrd.core._function_class import EnvelopeClass

DIRECTIONS = {"increasing": 1, "decreasing": -1, None: 0}
NORMS = (1, 2, math.inf)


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
        check_choice("norm", norm, NORMS)
        for each in self._directions(1):
            check_choice("direction", each, tuple(DIRECTIONS))

    def _directions(self, columns: int) -> tuple[str | None, ...]:
        return self.direction if isinstance(self.direction, tuple) else (self.direction,) * columns

    def is_treated(self, x: Array) -> Array:
        return super().is_treated(x) if self.treated is None else jnp.asarray(self.treated, bool)

    def envelope(self, x: Array) -> Limits:
        """A step against a column's direction cannot raise `f`, so it does not count upward.

        Both limits are themselves in the class, for any norm that grows with each `|x_s|`.
        """
        columns = x.reshape(len(x), -1).T
        signs = [DIRECTIONS[each] for each in self._directions(len(columns))]
        if len(signs) != len(columns):
            raise ValueError(
                f"direction={self.direction!r} does not fit x of shape {x.shape}. "
                "Pass one direction, or one for each column."
            )
        if self.scale is not None:
            columns = columns * jnp.abs(jnp.asarray(self.scale, x.dtype)).reshape(-1, 1)
        steps = list(zip(signs, columns, strict=True))
        rise = [jnp.maximum(sign * step, 0) if sign else abs(step) for sign, step in steps]
        fall = [jnp.maximum(-sign * step, 0) if sign else abs(step) for sign, step in steps]
        return cone(self.C, self._length(jnp.stack(rise)), self._length(jnp.stack(fall)))

    def _length(self, parts: Array) -> Array:
        if self.norm == 2:
            return safe_sqrt((parts * parts).sum(0))
        return parts.sum(0) if self.norm == 1 else parts.max(0)


def cone(C: ArrayLike, rise: Array, fall: Array) -> Limits:
    """`-C * fall` and `C * rise`, in which infinity times 0 is 0."""
    unbounded = jnp.isinf(C)

    def times(length: Array) -> Array:
        return jnp.where(unbounded & (length > 0), jnp.inf, jnp.where(unbounded, 0, C) * length)

    return -times(fall), times(rise)
