"""The honest interval as traceable functions: its critical value, and the whole fit."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrd._methods.bandwidth.tuning import tune
from jaxrd._methods.inference.critical_value import folded_quantile
from jaxrd._methods.inference.interval import interval
from jaxrd._methods.local.estimate import estimate
from jaxrd._methods.local.kernels import Kernel
from jaxrd._methods.local.problem import Method, Sample, Settings, Status
from jaxrd._methods.variance.neighbors import MAX_NEIGHBORS
from jaxrd._numerics.arithmetic import broadcast_floats
from jaxrd._numerics.jax_backend import JAX
from jaxrd._numerics.promotion import usual_promotion
from jaxrd._numerics.running_sums import number_distinct
from jaxrd.core._arguments import check_choice, check_scalars, compiled, floats
from jaxrd.core._kernel_modules import KernelLike, as_kernel
from jaxrd.core._local_polynomial import check_rows, checked_method, without_padding
from jaxrd.core._optimal_bandwidth import best_for_rows

_PADDING_MULTIPLE = 32


class HonestInterval(eqx.Module):
    """The result of `honest`. Its numbers are those of a `Fit`, and NaN unless `status` is 0.

    Attributes:
        estimate, std_error, max_bias, ci_lower, ci_upper: As in `Fit`.
        h: The bandwidth.
        status: 0 for a fit that succeeded. 1: a side has too few distinct values in the window, so
            use a larger `h` or a lower `order`. 3: they are too close together for the order and
            the precision. 7: a number is not finite, or `M` or a variance is negative.
    """

    estimate: Array
    std_error: Array
    max_bias: Array
    ci_lower: Array
    ci_upper: Array
    h: Array
    status: Array


def honest(
    y: ArrayLike,
    x: ArrayLike,
    M: ArrayLike,
    *,
    h: ArrayLike | None = None,
    kind: str = "mse",
    kernel: KernelLike = "triangular",
    order: int | None = None,
    derivative: int = 0,
    smoothness: str = "holder",
    se: str | None = None,
    neighbors: int = 3,
    sigma2: ArrayLike | None = None,
    alpha: ArrayLike = 0.05,
    beta: ArrayLike = 0.8,
) -> HonestInterval:
    """`jaxrd.honest` for a sharp design, under `jit`, `vmap` and `grad`.

    `x` is centred at the cutoff, and rows at or above 0 are treated. A row whose `x` is not finite,
    or whose `sigma2` is infinite, is padding and is ignored. `h` is one bandwidth, or `None` to
    minimise the criterion `kind`. `se`, `neighbors` and `sigma2` are as in `jaxrd.honest`, and the
    other options as in `criterion`.

    Derivatives include the way that the bandwidth moves, through `M` and the pilot variances. The
    nearest neighbours, and the rows inside each window, stay as they are.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("linear", 500, seed=0)
    >>> fit = honest(sample.y, sample.x, 1.0, h=0.5)
    >>> int(fit.status), bool(fit.ci_lower < sample.effect < fit.ci_upper)
    (0, True)
    """
    se = se or ("nn" if sigma2 is None else "supplied")
    check_choice("se", se, ("nn", "ehw") if sigma2 is None else ("nn", "ehw", "supplied"))
    check_choice("neighbors", neighbors, range(1, MAX_NEIGHBORS + 1))
    method = checked_method(order, derivative, smoothness, kind)._replace(
        se=se, neighbors=neighbors
    )
    y, x, M, alpha, beta, width, variance = floats(
        y, x, M, alpha, beta, 1 if h is None else h, 1 if sigma2 is None else sigma2
    )
    check_rows(x, variance)
    check_scalars(M=M, h=width, alpha=alpha, beta=beta)
    if y.shape != x.shape:
        raise ValueError(
            f"y has shape {y.shape} and x {x.shape}. Pass one outcome, and vmap over several."
        )
    given = None if h is None else width, None if sigma2 is None else variance
    return _honest(y, x, *given, (M, alpha, beta), as_kernel(kernel), method)


@compiled
def _honest(
    y: Array,
    x: Array,
    h: Array | None,
    sigma2: Array | None,
    levels: tuple[Array, Array, Array],
    kernel: Kernel,
    method: Method,
) -> HonestInterval:
    M, alpha, beta = levels
    x, variance = without_padding(x, jnp.ones_like(x) if sigma2 is None else sigma2)
    sample = _fold(y, x, None if sigma2 is None else variance, method.order)
    sign = jnp.array([-((-1) ** method.derivative), 1], x.dtype)
    settings = Settings(M[None], sample.reach, sign, alpha, beta, jnp.zeros_like(M))
    tuning = tune(sample, settings, kernel, method._replace(criterion=None))
    if h is None:
        left, right = tuning.pilot[0, 0]
        variance = jnp.where(x < 0, left, right) if sigma2 is None else variance
        h = best_for_rows(x, variance, levels, kernel, method)
    found = estimate(sample, tuning._replace(h=jnp.stack([h, h])), settings, kernel, method)
    numbers = found.linear._asdict() | interval(*found.linear[:3], alpha)._asdict() | {"h": h}
    has_rows = jnp.isfinite(sample.nearest[:, method.order]).all()
    is_invalid = has_rows & ~((M >= 0) & (h > 0))
    status = jnp.where(is_invalid, int(Status.OVERFLOW), found.status).astype(jnp.int32)
    # A product, unlike a selection, also carries the failure into the derivatives.
    mark = jnp.where(status == 0, 1, jnp.nan).astype(x.dtype)
    fields = dataclasses.fields(HonestInterval)[:-1]
    return HonestInterval(**{f.name: mark * numbers[f.name] for f in fields}, status=status)


def _fold(y: Array, x: Array, sigma2: Array | None, order: int) -> Sample:
    """Each side's rows, nearest first. Either side has room for all of them."""
    n = len(x)
    # Without the barrier, an `x` that the caller closes over is sorted, slowly, by the compiler.
    ascending = jnp.argsort(lax.optimization_barrier(lax.stop_gradient(x)), stable=False)
    left = (x < 0).sum()
    rank = jnp.arange(n + -n % _PADDING_MULTIPLE)
    place = jnp.stack([left - 1 - rank, left + rank])
    rows = ascending[jnp.clip(place, 0, n - 1)]
    present = (place >= 0) & (place < n) & (x[rows] < jnp.inf)
    distance = jnp.where(present, jnp.array([[-1], [1]], x.dtype) * x[rows], jnp.inf)
    ties = number_distinct(distance)
    if sigma2 is not None:
        sigma2 = jnp.where(present, jnp.broadcast_to(sigma2, x.shape)[rows], 0)[None, None]
    return Sample(
        distance=distance,
        outcome=jnp.where(present, y[rows], 0),
        nearest=JAX.distinct(distance, ties, max(order + 2, 3)),
        reach=jnp.where(present, distance, 0).max(-1),
        sigma2=sigma2,
        ties=ties,
    )


@usual_promotion
def cv(b: ArrayLike, alpha: ArrayLike = 0.05) -> Array:
    """The `1 - alpha` quantile of `|N(b, 1)|` (Armstrong and Kolesár 2018a, Table I).

    Broadcasts, and differentiates implicitly in both arguments to any order.

    >>> round(float(cv(1.0)), 3)
    2.646
    """
    return folded_quantile(*broadcast_floats(*floats(b, alpha)))
