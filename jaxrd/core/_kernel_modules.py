"""Kernels that can be subclassed and trained."""

import abc
from collections.abc import Callable, Sequence

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrd._methods.local import kernels
from jaxrd._numerics.arithmetic import broadcast_floats
from jaxrd._numerics.promotion import usual_promotion
from jaxrd.core._arguments import check_choice, floats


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

    @usual_promotion
    def __call__(self, x: ArrayLike, h: ArrayLike = 1.0) -> Array:
        """The weight of a row at `x` under bandwidth `h`: 0 beyond `h`, and for padding."""
        return kernels.weigh(self, *broadcast_floats(*floats(x, h)))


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


class FunctionKernel(Kernel):
    """Any function that JAX can trace. It is not static, since it may be a module with arrays."""

    function: Callable[[Array], ArrayLike]

    def profile(self, u: Array) -> Array:
        return jnp.broadcast_to(jnp.asarray(self.function(u), u.dtype), u.shape)


KernelLike = str | Kernel | Callable[[Array], ArrayLike]


def as_kernel(kernel: KernelLike) -> kernels.Kernel:
    if not callable(kernel):
        check_choice("kernel", kernel, tuple(kernels.NAMED_KERNELS))
        return kernels.NAMED_KERNELS[kernel]
    return kernel if isinstance(kernel, Kernel) else FunctionKernel(kernel)
