"""Kernels: non-negative functions of `u = |x| / h` on [0, 1]."""

import dataclasses
from typing import NamedTuple, Protocol

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import count_below
from jaxrd._numerics.types import Array, Scalar


class Kernel(Protocol):
    """What a formula needs of a kernel. A user's `jaxrd.core.Kernel` is one."""

    def profile(self, u: Array) -> Array:
        """The kernel's value, for `u` in [0, 1]."""

    @property
    def may_jump_at_edge(self) -> bool:
        """Whether `profile(1)` may be positive."""

    def __call__(self, x: Array, h: Scalar = 1.0) -> Array:
        """As `weigh`."""


def weigh(kernel: Kernel, x: Array, h: Scalar = 1.0) -> Array:
    """The weight of a row at `x` under bandwidth `h`: 0 beyond `h`, and for padding."""
    xp = backend_of(x, h)
    distance = abs(x)
    # Comparing before dividing keeps a row at exactly `h` on the edge, whatever the rounding.
    inside = distance < h
    u = xp.where(inside, xp.where(inside, distance, 0) * (1 / xp.where(h > 0, h, 1)), 1)
    if isinstance(kernel, PolynomialKernel | PiecewiseKernel):
        value = kernel.profile(u)
    else:
        # A profile may be infinitely steep at 0 or 1, so only rows that lie there ask for those.
        is_central, at_edge = inside & (distance == 0), (distance == h) & xp.isfinite(x)
        value = kernel.profile(xp.where((inside & ~is_central) | at_edge, u, 0.5))
        value = xp.where(is_central, kernel.profile(xp.zeros((1,) * u.ndim, u.dtype)), value)
    value = xp.asarray(value, u.dtype)
    if not (isinstance(kernel, PolynomialKernel) and sum(kernel.coefficients) == 0):
        value = xp.where((distance <= h) & xp.isfinite(x), value, 0)
    return xp.maximum(value, 0)


@dataclasses.dataclass(frozen=True)
class PolynomialKernel:
    """`Σ coefficients[j] * u**j`. Its bandwidth search runs on prefix moments."""

    coefficients: tuple[float, ...]

    __call__ = weigh

    @property
    def may_jump_at_edge(self) -> bool:
        return sum(self.coefficients) > 0

    def profile(self, u: Array) -> Array:
        if len(self.coefficients) == 1:
            return backend_of(u).full_like(u, self.coefficients[0])
        return poly.evaluate(self.coefficients, u)


class PiecewiseKernel(NamedTuple):
    """A table of polynomials, each in the position within its own panel, from -1 to 1."""

    edges: Array  # (panels + 1,), ascending from 0; unused panels lie beyond 1
    coefficients: Array  # (degree + 1, panels)
    ends: Array  # the exact values at 0 and 1, which decide whether rows there count
    may_jump_at_edge: bool

    def __call__(self, x: Array, h: Scalar = 1.0) -> Array:
        return weigh(self, x, h)

    def profile(self, u: Array) -> Array:
        xp = backend_of(u)
        edges, coefficients = xp.asarray(self.edges), xp.asarray(self.coefficients)
        panel = count_below(edges[None, 1:-1], u.reshape(1, -1), inclusive=False).reshape(u.shape)
        position = 2 * (u - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        value = xp.maximum(poly.evaluate(list(coefficients[:, panel]), position), 0)
        return xp.where(u == 0, self.ends[0], xp.where(u == 1, self.ends[1], value))


TRIANGULAR = PolynomialKernel((1.0, -1.0))
UNIFORM = PolynomialKernel((1.0,))
NAMED_KERNELS = {
    "triangular": TRIANGULAR,
    "uniform": UNIFORM,
    "epanechnikov": PolynomialKernel((1.0, 0.0, -1.0)),
}


def is_flat(kernel: Kernel) -> bool:
    """Whether the kernel is uniform, so that a fit changes only when a row enters the window."""
    return isinstance(kernel, PolynomialKernel) and len(kernel.coefficients) == 1
