"""The local polynomial estimator for unsorted rows, as differentiable functions.

A row whose `x` is not finite, or whose `sigma2` is infinite, is padding and is ignored. Rows at
exactly 0 are on the right.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ._arrays import check_choice, floats
from ._bias import SMOOTHNESS, unit_bias
from ._curves import dense_curves
from ._interval import loss
from ._kernels import Kernel, KernelLike, as_kernel, is_flat
from ._problem import Method, Sample
from ._regression import local_basis, narrowest_bandwidths
from ._tuning import Noise, best_bandwidth

_PADDING_MULTIPLE = 32


def _fold(x: Array) -> tuple[Array, Array]:
    """Each side's distances, with the other side's rows as padding, and the farthest of them."""
    signed = jnp.stack([-x, x])
    belongs = jnp.stack([x < 0, x >= 0]) & jnp.isfinite(signed)
    return jnp.where(belongs, signed, jnp.inf), jnp.where(belongs, signed, 0).max(-1)


def _without_padding(x: Array, sigma2: Array) -> tuple[Array, Array]:
    present = jnp.isfinite(x) & ~jnp.isinf(sigma2)
    return jnp.where(present, x, jnp.inf), jnp.where(present, sigma2, 0)


def local_weights(
    x: ArrayLike, h: ArrayLike, *, kernel: KernelLike = "triangular", order: int = 1
) -> Array:
    """The weights `a` of the jump's estimate `a @ y`, of shape `h.shape + (n,)`.

    Equation 14 of Armstrong and Kolesár (2018). The left side's weights sum to -1. They are NaN
    for a bandwidth that leaves too few distinct values on a side.

    >>> local_weights(jnp.array([-2.0, -1.0, 1.0, 2.0]), 3.0).round(4).tolist()
    [1.0, -2.0, 2.0, -1.0]
    """
    x, h = floats(x, h)
    distance, reach = _fold(x)

    def at(h: Array) -> Array:
        basis = local_basis(distance, None, jnp.stack([h, h]), reach, as_kernel(kernel), order)
        left, right = basis.weights()
        return jnp.where(basis.is_identified().all(), right - left, jnp.nan)

    return jax.vmap(at)(h.ravel()).reshape(h.shape + x.shape)


def max_bias(
    weights: ArrayLike, x: ArrayLike, M: ArrayLike, *, smoothness: str = "holder", order: int = 1
) -> Array:
    """The worst-case bias of `weights @ y` when `M` bounds derivative `order + 1` on each side.

    Exact for any `weights` (..., n) that reproduce polynomials of degree `order`. For others the
    true bias is unbounded, and the result bounds only the part beyond the polynomial.

    >>> float(max_bias(jnp.array([1.0, -2.0, 2.0, -1.0]), jnp.array([-2.0, -1.0, 1.0, 2.0]), 1.0))
    2.0
    """
    check_choice("smoothness", smoothness, SMOOTHNESS)
    weights, x, M = floats(weights, x, M)
    if smoothness == "holder":
        ascending = jnp.argsort(jnp.where(jnp.isfinite(x), x, jnp.inf))
        weights, x = weights[..., ascending], x[ascending]
    x = jnp.broadcast_to(jnp.where(jnp.isfinite(x), x, jnp.inf), weights.shape)
    weights = jnp.where(jnp.isfinite(x), weights, 0)
    bias = unit_bias(weights, x, smoothness, order, plain=False, signed=True)
    return jnp.multiply(*jnp.broadcast_arrays(M, bias))


def criterion(
    x: ArrayLike,
    sigma2: ArrayLike,
    h: ArrayLike,
    M: ArrayLike,
    *,
    kind: str = "mse",
    kernel: KernelLike = "triangular",
    order: int = 1,
    smoothness: str = "holder",
    alpha: ArrayLike = 0.05,
    beta: ArrayLike = 0.8,
) -> Array:
    """The value that the bandwidth should minimise, for each entry of `h`.

    `kind` is `"mse"` (`bias² + sd²`), `"flci"` (`2 sd cv(bias / sd)`) or `"oci"`
    (`2 bias + sd (z(1 - alpha) + z(beta))`). It is infinite where the fit is not identified.

    >>> round(float(criterion(jnp.array([-2.0, -1.0, 1.0, 2.0]), 1.0, 3.0, 1.0)), 3)
    14.0
    """
    check_choice("smoothness", smoothness, SMOOTHNESS)
    x, sigma2, h, M, alpha, beta = floats(x, sigma2, h, M, alpha, beta)
    x, sigma2 = _without_padding(x, sigma2)
    distance, reach = _fold(x)
    sample = Sample(distance, outcome=distance, nearest=distance, reach=reach)
    value_of = loss(kind, alpha, beta)

    def at(h: Array) -> Array:
        curves = dense_curves(
            sample, sigma2[None], jnp.stack([h, h]), as_kernel(kernel), Method(order, smoothness)
        )
        bias = curves.bias.sum()
        identified = jnp.isfinite(bias)
        value = value_of(M * jnp.where(identified, bias, 0), curves.variance.sum())
        return jnp.where(identified, value, jnp.inf)

    return jax.vmap(at)(h.ravel()).reshape(h.shape)


def optimal_bandwidth(
    x: ArrayLike,
    sigma2: ArrayLike,
    M: ArrayLike,
    *,
    kind: str = "mse",
    kernel: KernelLike = "triangular",
    order: int = 1,
    smoothness: str = "holder",
    alpha: ArrayLike = 0.05,
    beta: ArrayLike = 0.8,
) -> Array:
    """The bandwidth at the global minimum of `criterion`, from the narrowest to `max |x|`.

    It differentiates implicitly. At a smooth minimum the criterion's slope stays 0. On a limit of
    the range or on a row, as always under the uniform kernel, the bandwidth moves with that row
    and with nothing else. NaN if a side has too few distinct values.

    >>> round(float(optimal_bandwidth(jnp.linspace(-1, 1, 400), 1.0, 2.0)), 2)
    0.79
    """
    check_choice("smoothness", smoothness, SMOOTHNESS)
    x, sigma2, M, alpha, beta = floats(x, sigma2, M, alpha, beta)
    x, sigma2 = _without_padding(x, sigma2)
    kernel, method = as_kernel(kernel), Method(order, smoothness, kind)

    best, lower = _search(*lax.stop_gradient((x, sigma2, M, alpha, beta, kernel)), method)
    distance = jnp.abs(x)
    row = jnp.argmin(jnp.abs(distance - best))
    frozen = lax.stop_gradient(distance)
    on_row = (frozen[row] == best) | (best == lower) | is_flat(kernel)

    def value(h: Array) -> Array:
        options = {"kernel": kernel, "order": order, "smoothness": smoothness}
        return criterion(x, sigma2, h, M, kind=kind, alpha=alpha, beta=beta, **options)

    def condition(h: Array) -> Array:
        slope = jax.jvp(value, (h,), (jnp.ones_like(h),))[1]
        return jnp.where(on_row, h - best / frozen[row] * distance[row], slope)

    return lax.custom_root(
        condition, best, lambda _, h: h, lambda linear, v: v / linear(jnp.ones_like(v))
    )


def _search(
    x: Array, sigma2: Array, M: Array, alpha: Array, beta: Array, kernel: Kernel, method: Method
) -> tuple[Array, Array]:
    """The best bandwidth and the narrowest one."""
    assert method.criterion is not None
    sample, noise = _sorted_sample(x, sigma2, method.order)
    h = best_bandwidth(sample, noise, M, loss(method.criterion, alpha, beta), kernel, method)[0]
    lower = narrowest_bandwidths(sample.nearest, kernel, method.order)[1]
    return jnp.where(jnp.isfinite(sample.nearest[:, method.order]).all(), h, jnp.nan), lower


def _sorted_sample(x: Array, sigma2: Array, order: int) -> tuple[Sample, Noise]:
    """One sort serves both sides: each sees every row, and gives the other side's no weight."""
    x, sigma2 = jnp.broadcast_arrays(x, sigma2)
    spare = -len(x) % _PADDING_MULTIPLE
    x, sigma2 = jnp.pad(x, (0, spare), constant_values=jnp.inf), jnp.pad(sigma2, (0, spare))
    ascending = jnp.argsort(jnp.abs(x), stable=False)
    x, sigma2 = x[ascending], sigma2[ascending]
    own, reach = _fold(x)
    nearest = [own.min(-1)]
    for _ in range(order + 1):
        nearest.append(jnp.where(own > nearest[-1][:, None], own, jnp.inf).min(-1))
    distance = jnp.broadcast_to(jnp.abs(x), own.shape)
    weight = jnp.isfinite(own).astype(x.dtype)
    sample = Sample(distance, distance, jnp.stack(nearest, -1), reach, weight=weight)
    return sample, Noise(jnp.ones_like(reach), jnp.broadcast_to(sigma2, own.shape))
