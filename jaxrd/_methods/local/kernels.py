"""Kernels: non-negative functions of `u = |x| / h` on [0, 1]."""

import abc
from collections.abc import Callable, Sequence

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arrays import check_choice, floats
from jaxrd._numerics.running_sums import count_below


class Kernel(eqx.Module):
    """The base of all kernels. A subclass defines `profile`, and its array fields are trainable.

    Negative values count as 0, because `criterion`'s Hölder bias is exact only without them.

    >>> class Power(Kernel):
    ...     exponent: float
    ...     def profile(self, u):
    ...         return 1 - u**self.exponent
    >>> Power(2.0)(jnp.array([-1.0, 0.0, 3.0]), h=2.0).tolist()
    [0.75, 1.0, 0.0]
    """

    @abc.abstractmethod
    def profile(self, u: Array) -> Array:
        """The kernel's value, for `u` in [0, 1]."""

    @property
    def may_jump_at_edge(self) -> bool:
        """Whether `profile(1)` may be positive. Overriding this with `False` speeds the search."""
        return True

    @property
    def _vanishes_at_edge(self) -> bool:
        """Whether `profile(1)` is exactly 0, and not only up to rounding."""
        return False

    def __call__(self, x: ArrayLike, h: ArrayLike = 1.0) -> Array:
        """The weight of a row at `x` under bandwidth `h`: 0 beyond `h`, and for padding."""
        x, h = floats(x, h)
        # XLA stores the result of a division by row, but recomputes a product where it is needed.
        x, h, reciprocal = jnp.broadcast_arrays(x, h, 1 / jnp.where(h > 0, h, 1))
        distance = jnp.abs(x)
        # Comparing before dividing keeps a row at exactly `h` on the edge, whatever the rounding.
        inside = distance < h
        u = jnp.where(inside, jnp.where(inside, distance, 0) * reciprocal, 1)
        value = jnp.asarray(self.profile(u), u.dtype)
        if not self._vanishes_at_edge:
            value = jnp.where((distance <= h) & jnp.isfinite(x), value, 0)
        # XLA would also store the result of a select, but not that of a last step with one array.
        return jnp.maximum(value, 0)


class SeriesKernel(Kernel):
    """A trainable shape: `(1 - u) exp(Σ coefficients[j - 1] cos(j π u))`, for `j` from 1.

    It is smooth and positive below 1 whatever the coefficients, so they need no constraint and the
    bias bound stays exact. Zeros give the triangular kernel.

    >>> SeriesKernel(jnp.zeros(6))(jnp.array([0.0, 0.25, 1.0])).tolist()
    [1.0, 0.75, 0.0]
    """

    coefficients: Array

    def __init__(self, coefficients: ArrayLike | Sequence[float]) -> None:
        (self.coefficients,) = floats(coefficients)
        if self.coefficients.ndim != 1:
            raise ValueError(
                f"coefficients has shape {self.coefficients.shape}. "
                "Pass one for each term, such as jnp.zeros(6)."
            )

    @property
    def may_jump_at_edge(self) -> bool:
        return False

    def profile(self, u: Array) -> Array:
        # Clenshaw's recurrence needs one cosine however many terms there are.
        cosine = jnp.cos(jnp.pi * u)
        last = before = jnp.zeros_like(u)
        for coefficient in self.coefficients.astype(u.dtype)[::-1]:
            last, before = coefficient + 2 * cosine * last - before, last
        return (1 - u) * jnp.exp(cosine * last - before)

    def __call__(self, x: ArrayLike, h: ArrayLike = 1.0) -> Array:
        # Tabulating calls this with several shapes, and each would compile every operation apart.
        return _compiled_call(self, *floats(x, h))


_compiled_call = eqx.filter_jit(Kernel.__call__)


class PolynomialKernel(Kernel):
    """`Σ coefficients[j] * u**j`. Its bandwidth search runs on prefix moments."""

    coefficients: tuple[float, ...] = eqx.field(static=True)

    @property
    def may_jump_at_edge(self) -> bool:
        return sum(self.coefficients) > 0

    @property
    def _vanishes_at_edge(self) -> bool:
        return poly.evaluate(self.coefficients, 1.0) == 0

    def profile(self, u: Array) -> Array:
        return jnp.broadcast_to(jnp.asarray(poly.evaluate(self.coefficients, u), u.dtype), u.shape)


class PiecewiseKernel(Kernel):
    """A table of polynomials, each in the position within its own panel, from -1 to 1."""

    edges: Array  # (panels + 1,), ascending from 0; unused panels lie beyond 1
    coefficients: Array  # (degree + 1, panels)
    ends: Array  # the exact values at 0 and 1, which decide whether rows there count
    ends_above_zero: bool = eqx.field(static=True)

    @property
    def may_jump_at_edge(self) -> bool:
        return self.ends_above_zero

    def profile(self, u: Array) -> Array:
        edges, coefficients = jnp.asarray(self.edges), jnp.asarray(self.coefficients)
        panel = count_below(edges[None, 1:], u.reshape(1, -1), inclusive=False).reshape(u.shape)
        position = 2 * (u - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        value = jnp.maximum(poly.evaluate(list(coefficients[:, panel]), position), 0)
        return jnp.where(u == 0, self.ends[0], jnp.where(u == 1, self.ends[1], value))


class FunctionKernel(Kernel):
    """Any function that JAX can trace. It is not static, since it may be a module with arrays."""

    function: Callable[[Array], ArrayLike]

    def profile(self, u: Array) -> Array:
        return jnp.broadcast_to(jnp.asarray(self.function(u), u.dtype), u.shape)


TRIANGULAR = PolynomialKernel((1.0, -1.0))
UNIFORM = PolynomialKernel((1.0,))
NAMED_KERNELS = {
    "triangular": TRIANGULAR,
    "uniform": UNIFORM,
    "epanechnikov": PolynomialKernel((1.0, 0.0, -1.0)),
}

KernelLike = str | Kernel | Callable[[Array], ArrayLike]


def as_kernel(kernel: KernelLike) -> Kernel:
    if isinstance(kernel, Kernel):
        return kernel
    if callable(kernel):
        return FunctionKernel(kernel)
    check_choice("kernel", kernel, tuple(NAMED_KERNELS))
    return NAMED_KERNELS[kernel]


def is_flat(kernel: Kernel) -> bool:
    """Whether the kernel is uniform, so that a fit changes only when a row enters the window."""
    return isinstance(kernel, PolynomialKernel) and len(kernel.coefficients) == 1
