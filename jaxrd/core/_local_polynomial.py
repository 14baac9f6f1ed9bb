"""The local polynomial estimator for unsorted rows, as differentiable functions.

A row whose `x` is not finite, or whose `sigma2` is infinite, is padding and is ignored. Rows at
exactly 0 are on the right.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrd._methods.bandwidth.curves import dense_curves
from jaxrd._methods.inference.interval import CRITERIA, loss
from jaxrd._methods.local.basis import local_basis
from jaxrd._methods.local.bias import SMOOTHNESS, unit_bias
from jaxrd._methods.local.kernels import Kernel
from jaxrd._methods.local.problem import ORDERS, Method, Sample
from jaxrd.core._arguments import check_choice, compiled, floats
from jaxrd.core._kernel_modules import KernelLike, as_kernel


def checked_method(
    order: int | None, derivative: int, smoothness: str = "holder", kind: str = "mse"
) -> Method:
    check_choice("derivative", derivative, (0, 1))
    order = derivative + 1 if order is None else order
    check_choice("order", order, ORDERS[derivative:])
    check_choice("smoothness", smoothness, SMOOTHNESS)
    check_choice("kind", kind, CRITERIA)
    return Method(int(order), smoothness, kind, derivative=int(derivative))


def check_rows(x: Array, sigma2: Array | None = None) -> None:
    if x.ndim != 1 or not x.size:
        raise ValueError(f"x has shape {x.shape}. Pass shape (n,), and vmap over several samples.")
    if sigma2 is not None and sigma2.shape not in ((), x.shape):
        raise ValueError(
            f"sigma2 has shape {sigma2.shape} and x {x.shape}. Pass one variance, or one a row."
        )


def fold(x: Array) -> tuple[Array, Array]:
    """Each side's distances, with the other side's rows as padding, and the farthest of them."""
    signed = jnp.stack([-x, x])
    belongs = jnp.stack([x < 0, x >= 0]) & jnp.isfinite(signed)
    return jnp.where(belongs, signed, jnp.inf), jnp.where(belongs, signed, 0).max(-1)


def without_padding(x: Array, sigma2: Array) -> tuple[Array, Array]:
    """Padding as an infinite `x` with variance 0. A negative variance becomes NaN."""
    present = jnp.isfinite(x) & ~jnp.isinf(sigma2)
    sigma2 = jnp.where(present, sigma2, 0) if sigma2.ndim else sigma2
    return jnp.where(present, x, jnp.inf), _not_negative(sigma2)


def _not_negative(value: Array) -> Array:
    return jnp.where(value < 0, jnp.nan, value)


def _pairs(h: Array, h_right: Array) -> Array:
    return jnp.stack(jnp.broadcast_arrays(h, h_right), -1)


def _each_pair(function: Any, pairs: Array) -> Any:
    results = jax.vmap(function)(pairs.reshape(-1, 2))
    return jax.tree.map(lambda v: v.reshape(pairs.shape[:-1] + v.shape[1:]), results)


def local_weights(
    x: ArrayLike,
    h: ArrayLike,
    *,
    h_right: ArrayLike | None = None,
    kernel: KernelLike = "triangular",
    order: int | None = None,
    derivative: int = 0,
) -> Array:
    """The weights `a` of the jump's estimate `a @ y`, of shape `h.shape + (n,)`.

    Equation 14 of Armstrong and Kolesár (2018a). The left side's weights sum to -1. They are NaN
    for a bandwidth that leaves too few distinct values on a side. With `h_right`, `h` is the left
    side's bandwidth, and the two broadcast. `kernel` is a name, a `Kernel` or a traceable function
    of `u` on [0, 1], and `order` is the polynomial's degree, up to 5: by default `derivative + 1`.
    With `derivative=1` the weights are those of the change in slope, right less left.

    >>> local_weights(jnp.array([-2.0, -1.0, 1.0, 2.0]), 3.0).round(4).tolist()
    [1.0, -2.0, 2.0, -1.0]
    """
    x, h, h_right = floats(x, h, h if h_right is None else h_right)
    check_rows(x)
    return weights_at(x, h, h_right, as_kernel(kernel), checked_method(order, derivative))


@compiled
def weights_at(x: Array, h: Array, h_right: Array, kernel: Kernel, method: Method) -> Array:
    distance, reach = fold(x)

    def at(pair: Array) -> Array:
        basis = local_basis(distance, None, pair, reach, kernel, method.order)
        left, right = basis.weights(method.derivative)
        return jnp.where(
            basis.is_identified().all(), right - (-1) ** method.derivative * left, jnp.nan
        )

    return _each_pair(at, _pairs(h, h_right))


def max_bias(
    weights: ArrayLike,
    x: ArrayLike,
    M: ArrayLike,
    *,
    smoothness: str = "holder",
    order: int | None = None,
    derivative: int = 0,
) -> Array:
    """The worst-case bias of `weights @ y` when `M` bounds derivative `order + 1`.

    Exact for any `weights` (..., n) that reproduce polynomials of degree `order`: on each side for
    a jump at 0, or across both for the level at 0. For others the true bias is unbounded, and the
    result bounds only the part beyond the polynomial. `smoothness` is `"holder"` (the bound holds
    everywhere) or `"taylor"` (it holds for the expansion around 0). NaN if `M` is negative.
    `derivative` only sets the default `order`, as in `local_weights`.

    >>> float(max_bias(jnp.array([1.0, -2.0, 2.0, -1.0]), jnp.array([-2.0, -1.0, 1.0, 2.0]), 1.0))
    2.0
    """
    weights, x, M = floats(weights, x, M)
    check_rows(x)
    if weights.shape[-1:] != x.shape:
        raise ValueError(
            f"weights has shape {weights.shape} and x {x.shape}. Put the rows on the last axis."
        )
    return _max_bias(weights, x, M, checked_method(order, derivative, smoothness))


@compiled
def _max_bias(weights: Array, x: Array, M: Array, method: Method) -> Array:
    x = jnp.where(jnp.isfinite(x), x, jnp.inf)
    if method.smoothness == "holder":
        ascending = jnp.argsort(x)
        weights, x = weights[..., ascending], x[ascending]
    x = jnp.broadcast_to(x, weights.shape)
    weights = jnp.where(jnp.isfinite(x), weights, 0)
    bias = unit_bias(weights, x, method.smoothness, method.order, plain=False, signed=True)
    return jnp.multiply(*jnp.broadcast_arrays(_not_negative(M), bias))


def criterion(
    x: ArrayLike,
    sigma2: ArrayLike,
    h: ArrayLike,
    M: ArrayLike,
    *,
    h_right: ArrayLike | None = None,
    kind: str = "mse",
    kernel: KernelLike = "triangular",
    order: int | None = None,
    derivative: int = 0,
    smoothness: str = "holder",
    alpha: ArrayLike = 0.05,
    beta: ArrayLike = 0.8,
) -> Array:
    """The value that the bandwidth should minimise. `h`, `M`, `alpha` and `beta` broadcast.

    `kind` is `"mse"` (`bias² + sd²`), `"flci"` (`2 sd cv(bias / sd)`) or `"oci"`
    (`2 bias + sd (z(1 - alpha) + z(beta))`). It is infinite where the fit is not identified, and
    NaN if `M` or a variance is negative. `sigma2` is one variance, or one for each row. The other
    options are those of `local_weights` and `max_bias`.

    >>> round(float(criterion(jnp.array([-2.0, -1.0, 1.0, 2.0]), 1.0, 3.0, 1.0)), 3)
    14.0
    """
    h_right = h if h_right is None else h_right
    x, sigma2, h, h_right, M, alpha, beta = floats(x, sigma2, h, h_right, M, alpha, beta)
    check_rows(x, sigma2)
    method = checked_method(order, derivative, smoothness, kind)
    return criterion_at(x, sigma2, h, h_right, M, alpha, beta, as_kernel(kernel), method)


@compiled
def criterion_at(
    x: Array,
    sigma2: Array,
    h: Array,
    h_right: Array,
    M: Array,
    alpha: Array,
    beta: Array,
    kernel: Kernel,
    method: Method,
) -> Array:
    assert method.criterion is not None
    x, sigma2 = without_padding(x, sigma2)
    distance, reach = fold(x)
    sample = Sample(distance, outcome=distance, nearest=distance, reach=reach)
    sample = sample._replace(sigma2=jnp.broadcast_to(sigma2, (1, 1, *distance.shape)))

    def at(pair: Array) -> tuple[Array, Array]:
        curves = dense_curves(sample, pair, kernel, method)
        return curves.bias.sum(), curves.variance.sum()

    bias, variance, M, alpha, beta = jnp.broadcast_arrays(
        *_each_pair(at, _pairs(h, h_right)), _not_negative(M), alpha, beta
    )
    identified = jnp.isfinite(bias)
    value = loss(method.criterion, alpha, beta)(M * jnp.where(identified, bias, 0), variance)
    return jnp.where(identified, value, jnp.inf)
