"""The best bandwidth for unsorted rows, and its implicit derivative."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrd._methods.bandwidth.curves import has_prefix_form
from jaxrd._methods.bandwidth.tuning import Noise, best_bandwidth
from jaxrd._methods.inference.interval import loss
from jaxrd._methods.local.basis import narrowest_bandwidths
from jaxrd._methods.local.kernels import Kernel, is_flat
from jaxrd._methods.local.problem import Method, Sample
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.jax_backend import JAX
from jaxrd.core import _local_polynomial
from jaxrd.core._arguments import check_scalars, compiled, floats
from jaxrd.core._kernel_modules import FunctionKernel, KernelLike, as_kernel

_HIGHEST_FLOAT32_ORDER = 2
_PADDING_MULTIPLE = 32
_MANY_ROWS, _SHORT_BLOCK = 1024, 8

OfBandwidth = Callable[[Array], Array]


def optimal_bandwidth(
    x: ArrayLike,
    sigma2: ArrayLike,
    M: ArrayLike,
    *,
    kind: str = "mse",
    kernel: KernelLike = "triangular",
    order: int | None = None,
    derivative: int = 0,
    smoothness: str = "holder",
    alpha: ArrayLike = 0.05,
    beta: ArrayLike = 0.8,
) -> Array:
    """The bandwidth at the global minimum of `criterion`, from the narrowest to `max |x|`.

    The options are `criterion`'s, with one number each for `M`, `alpha` and `beta`. The result is
    `max |x|` if `M` is 0, and NaN if a side has too few distinct values or an input is invalid.

    It differentiates implicitly. At a smooth minimum the criterion's slope stays 0. On a limit of
    the range or on a row, as always under the uniform kernel, the bandwidth moves with that row
    and with nothing else. The Taylor bias also has a kink where a row's weight changes sign, and
    a minimum there moves so that the weight stays 0.

    >>> round(float(optimal_bandwidth(jnp.linspace(-1, 1, 400), 1.0, 2.0)), 2)
    0.79
    """
    x, sigma2, M, alpha, beta = floats(x, sigma2, M, alpha, beta)
    _local_polynomial.check_rows(x, sigma2)
    check_scalars(M=M, alpha=alpha, beta=beta)
    method = _local_polynomial.checked_method(order, derivative, smoothness, kind)
    return best_for_rows(x, sigma2, (M, alpha, beta), as_kernel(kernel), method)


@compiled
def best_for_rows(
    x: Array, sigma2: Array, settings: tuple[Array, Array, Array], kernel: Kernel, method: Method
) -> Array:
    x, sigma2 = _local_polynomial.without_padding(x, sigma2)
    arrays, structure = eqx.partition((x, sigma2, settings, kernel), eqx.is_array)
    frozen = eqx.combine(lax.stop_gradient(arrays), structure)
    best = _search(method, *frozen)
    distance, reach = _local_polynomial.fold(x)
    return with_derivatives(
        best,
        lambda h: _local_polynomial.criterion_at(x, sigma2, h, h, *settings, kernel, method),
        lambda h: _local_polynomial.weights_at(x, h, h, kernel, method),
        distance.min(0),
        _nearest(distance, method.order),
        reach,
        kernel,
        method,
    )


def with_derivatives(
    best: Array,
    value: OfBandwidth,
    weights: OfBandwidth,
    distance: Array,
    nearest: Array,
    reach: Array,
    kernel: Kernel,
    method: Method,
) -> Array:
    """`best`, moving as the minimum of `value` does. `distance` and `weights` are (rows,).

    The result is `best` itself, so the compiler drops all this unless a derivative is wanted.
    """
    best = lax.stop_gradient(best)

    def slope(h: Array) -> Array:
        return jax.jvp(value, (h,), (jnp.ones_like(h),))[1]

    lower = narrowest_bandwidths(nearest, kernel, method.order)[1]
    upper, row = jnp.maximum(reach.max(), lower), _closest(distance, best)
    anchor = jnp.where(best <= lower, lower, jnp.where(best >= upper, upper, row))

    if is_flat(kernel):
        return _implicit(lambda h: h - anchor, best)
    held = (best <= lower) | (best >= upper) | _rests_on(row, best, slope, kernel)
    condition: OfBandwidth = slope
    if method.smoothness == "taylor" and method.order:
        condition = _or_zero_weight(weights, slope, best)
    # An unused condition is taken at the widest bandwidth, where it is sure to be finite.
    return _implicit(
        lambda h: jnp.where(held, h - anchor, condition(jnp.where(held, upper, h))), best
    )


def _or_zero_weight(weights: OfBandwidth, slope: OfBandwidth, best: Array) -> OfBandwidth:
    """What is 0 at the minimum: the weight that changes sign there, if any, or else the slope."""
    eps = jnp.finfo(best.dtype).eps
    a, rate = lax.stop_gradient(jax.jvp(weights, (best,), (jnp.ones_like(best),)))
    roots = best - safe_divide(a, rate, jnp.inf)
    root = _closest(roots, best)
    is_crossing = (jnp.abs(roots - root) <= eps**0.75 * best) & jnp.isfinite(root)
    before, after = _slopes_around(jnp.where(is_crossing.any(), root, best), eps**0.5, slope)
    at_kink = (jnp.abs(best - root) < eps**0.3 * best) & (before <= 0) & (after >= 0)
    # Rows that cross together share the derivative equally.
    shares = safe_divide(jnp.ones_like(rate), jnp.where(is_crossing, rate, 0))
    return lambda h: jnp.where(at_kink, (shares * weights(h)).sum(), slope(h))


def _slopes_around(h: Array, margin: float, slope: OfBandwidth) -> Array:
    around = lax.stop_gradient(h) * jnp.array([1 - margin, 1 + margin], h.dtype)
    return lax.stop_gradient(slope(around))


def _implicit(condition: OfBandwidth, h: Array) -> Array:
    """`h`, with the derivatives that keep `condition(h)` constant. They are NaN if `h` is."""

    def divide(linear: Callable[[Array], Array], value: Array) -> Array:
        one = jnp.ones_like(value)
        return value * safe_divide(one, linear(one))

    return lax.custom_root(condition, h, lambda _, h: h, divide) * jnp.where(h > 0, 1, h)


def _rests_on(row: Array, h: Array, slope: OfBandwidth, kernel: Kernel) -> Array:
    """Whether the minimum near `h` is the kink, or the jump, where `row` enters the window.

    The slopes decide: rounding may put `h` on a row that is no minimum, or beside one that is.
    """
    eps = jnp.finfo(h.dtype).eps
    before, after = _slopes_around(row, eps**0.75, slope)
    at_kink = (before <= 0) & (after >= 0)
    at_jump = (kernel(jnp.ones_like(h)) > 0) & jnp.where(h < row, before < 0, after > 0)
    return (jnp.abs(h - row) < eps**0.3 * h) & (at_kink | at_jump)


def _closest(distance: Array, h: Array) -> Array:
    """The distance closest to `h`. Rows tied there share its derivative equally."""
    tied = distance == distance[jnp.argmin(jnp.abs(distance - h))]
    return jnp.where(tied, distance, jnp.inf).min()


def _nearest(distance: Array, order: int) -> Array:
    """Each side's `order + 2` smallest distinct distances."""
    nearest = [distance.min(-1)]
    for _ in range(order + 1):
        nearest.append(jnp.where(distance > nearest[-1][:, None], distance, jnp.inf).min(-1))
    return jnp.stack(nearest, -1)


def _search(
    method: Method, x: Array, sigma2: Array, settings: tuple[Array, Array, Array], kernel: Kernel
) -> Array:
    if _is_dense(x, method) or not has_prefix_form(False, kernel):
        sigma2 = jnp.broadcast_to(sigma2, x.shape)  # or the other side's weight of 0 would divide
    return search_sorted(method, *_sorted_sample(x, sigma2, method.order), settings, kernel)


def _is_dense(x: Array, method: Method) -> bool:
    """Float32 prefix moments lose too many digits at high orders. A plain function avoids them."""
    return method.order > _HIGHEST_FLOAT32_ORDER and x.dtype == jnp.float32


def search_sorted(
    method: Method,
    sample: Sample,
    noise: Noise,
    settings: tuple[Array, Array, Array],
    kernel: Kernel,
) -> Array:
    """The best bandwidth, or NaN. No argument may carry a derivative."""
    assert method.criterion is not None
    M, alpha, beta = settings
    value_of, is_dense = loss(method.criterion, alpha, beta), _is_dense(sample.distance, method)
    searched = FunctionKernel(kernel.profile) if is_dense else kernel
    h = best_bandwidth(sample, noise, M, value_of, searched, method)[0]
    if is_dense and is_flat(kernel):
        h = jnp.where(sample.distance <= h, sample.distance, 0).max()
    # While both sides interpolate the criterion is constant, and rounding alone would choose.
    lower = narrowest_bandwidths(sample.nearest, kernel, method.order)[1]
    h = jnp.where(h < sample.nearest[:, method.order + 1].min(), lower, h)
    identified = jnp.isfinite(sample.nearest[:, method.order]).all()
    variance = noise.level.sum() if sample.sigma2 is None else sample.sigma2.sum()
    return jnp.where(identified & (M >= 0) & jnp.isfinite(value_of(M, variance)), h, jnp.nan)


def _sorted_sample(x: Array, sigma2: Array, order: int) -> tuple[Sample, Noise]:
    """One sort serves both sides: each sees every row, and gives the other side's no weight."""
    # The prefix tables' block divides the length. A short one keeps a batch of queries small.
    n = len(x)
    spare = (_SHORT_BLOCK - n) % (2 * _SHORT_BLOCK) if n > _MANY_ROWS else -n % _PADDING_MULTIPLE
    x = jnp.pad(x, (0, spare), constant_values=jnp.inf)

    # Distances order like their bits, and a CPU sorts lone integers four times faster than floats.
    unsigned = jnp.dtype(f"uint{8 * x.dtype.itemsize}")
    key = (lax.bitcast_convert_type(x, unsigned) << 1) | (x >= 0).astype(unsigned)
    if sigma2.ndim:
        key, sigma2 = lax.sort((key, jnp.pad(sigma2, (0, spare))), is_stable=False)
        noise, by_row = Noise(jnp.ones(2, x.dtype)), jnp.broadcast_to(sigma2, (1, 1, 2, len(x)))
    else:
        key, noise, by_row = lax.sort(key, is_stable=False), Noise(jnp.stack([sigma2] * 2)), None
    distance = jnp.broadcast_to(lax.bitcast_convert_type(key >> 1, x.dtype), (2, len(x)))
    belongs = ((key & 1)[None] == jnp.arange(2, dtype=unsigned)[:, None]) & (distance < jnp.inf)
    nearest = _nearest(jnp.where(belongs, distance, jnp.inf), order)
    reach = JAX.largest_magnitude(jnp.where(belongs, distance, 0))
    return Sample(
        distance, distance, nearest, reach, weight=belongs.astype(x.dtype), sigma2=by_row
    ), noise
