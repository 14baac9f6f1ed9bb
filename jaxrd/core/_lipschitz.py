"""Lipschitz functions that may be monotone, in any dimension."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrd._methods.minimax.remainders import DIRECTIONS, NORMS, Geometry, cone
from jaxrd.core._arguments import check_choice
from jaxrd.core._function_class import EnvelopeClass, Limits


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
        return cone(self.C, *Geometry(directions, self.norm).rise_and_fall(jnp.asarray(steps)))
