"""The honest interval as traceable functions: its critical value, and the whole fit."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrd._methods.inference.critical_value import folded_quantile
from jaxrd._methods.variance.neighbors import MAX_NEIGHBORS
from jaxrd._numerics.arithmetic import broadcast_floats
from jaxrd._numerics.promotion import usual_promotion
from jaxrd.core._arguments import check_choice, check_scalars, floats, on_device
from jaxrd.core._kernel_modules import KernelLike, as_kernel
from jaxrd.core._local_polynomial import check_rows, checked_method
from jaxrd.core._rows import Rows
from jaxrd.core._whole_fit import whole_fit


class HonestInterval(eqx.Module):
    """The result of `honest`. Its numbers are those of a `Fit`, and NaN unless `status` is 0.

    Attributes:
        estimate, std_error, max_bias, ci_lower, ci_upper, p_value: As in `Fit`.
        h: The bandwidth, or (left, right) if a pair was given.
        status: 0 for a fit that succeeded. 1: a side has too few distinct values in the window, so
            use a larger `h` or a lower `order`. 3: they are too close together for the order and
            the precision. 4: the covariates determine the side. 5: the treatment does not jump.
            6: a side of the window has one cluster. 7: a number is not finite; `M`, a weight or a
            variance is negative; a cluster's code is out of range; or a side has too few distinct
            values for `M=None`.
    """

    estimate: Array
    std_error: Array
    max_bias: Array
    ci_lower: Array
    ci_upper: Array
    h: Array
    status: Array
    p_value: Array


def honest(
    y: ArrayLike,
    x: ArrayLike,
    M: ArrayLike | Sequence[ArrayLike] | None = None,
    *,
    h: ArrayLike | Sequence[ArrayLike] | None = None,
    treatment: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    n_clusters: int | None = None,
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
    """`jaxrd.honest` under `jit`, `vmap` and `grad`.

    `x` is centred at the cutoff, and rows at or above 0 are treated. A row whose `x` is not finite,
    whose weight is 0 or whose `sigma2` is infinite, is padding and is ignored. `h` is one
    bandwidth, a pair (left, right), or `None` to minimise the criterion `kind`. `M` is one bound, a
    pair (outcome, treatment) in a fuzzy design, or `None` for the rule of thumb.

    `covariates` are numbers, of shape (n,) or (n, k). `cluster` holds integer codes from 0 to below
    `n_clusters`, which is static. `treatment`, `weights`, `se`, `neighbors` and `sigma2` are as in
    `jaxrd.honest`, and the other options as in `criterion`. There are no warnings.

    Derivatives include the way that the bandwidth moves, through `M` and the pilot variances. The
    nearest neighbours, and the rows inside each window, stay as they are. A fit that fails has
    derivatives of 0, so it can be masked by its `status`.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("linear", 500, seed=0)
    >>> fit = honest(sample.y, sample.x, 1.0, h=0.5)
    >>> int(fit.status), bool(fit.ci_lower < sample.effect < fit.ci_upper)
    (0, True)
    """
    se = se or ("supplied" if sigma2 is not None else "nn" if cluster is None else "ehw")
    check_choice("se", se, ("nn", "ehw") if sigma2 is None else ("nn", "ehw", "supplied"))
    check_choice("neighbors", neighbors, range(1, MAX_NEIGHBORS + 1))
    method = checked_method(order, derivative, smoothness, kind)._replace(
        criterion=kind if h is None else None, rule_of_thumb=M is None, se=se, neighbors=neighbors
    )
    bounds, widths = _one_or_two("M", M), _one_or_two("h", h)
    if bounds and len(bounds) != 1 + (treatment is not None):
        raise ValueError(
            "M must be one number without treatment, and a pair (outcome, treatment) with it."
        )
    by_row = y, x, treatment, covariates, weights, sigma2
    given = [*by_row, alpha, beta, *bounds, *widths]
    converted = iter(floats(*(value for value in given if value is not None)))
    arrays: list[Any] = [None if value is None else next(converted) for value in given[:8]]
    bounds, widths = [next(converted) for _ in bounds], list(converted)
    check_scalars(alpha=arrays[6], beta=arrays[7])
    rows = Rows._make([*arrays[:6], *_checked_clusters(cluster, n_clusters, se)])
    _check_shapes(rows)
    levels = arrays[6], arrays[7]
    return HonestInterval(**whole_fit(rows, bounds, widths, levels, as_kernel(kernel), method))


def _one_or_two(name: str, value: Any) -> list[Any]:
    """The numbers apart, so that a pair of Python's does not widen the arrays."""
    if value is None:
        return []
    if isinstance(value, str) or hasattr(value, "keys"):
        raise ValueError(f"{name}={value!r} is for jaxrd.honest. Pass a number, a tuple or None.")
    is_sequence = isinstance(value, Sequence)
    shape = (len(value), *np.shape(value[0] if value else 0)) if is_sequence else np.shape(value)
    if shape not in ((), (2,)) or (is_sequence and np.ndim(value[1])):
        raise ValueError(
            f"{name} has shape {shape}. Pass one number or a pair, and vmap over several."
        )
    if not shape:
        return [value]
    return list(jnp.unstack(value) if isinstance(value, Array) else value)


def _checked_clusters(
    cluster: ArrayLike | None, n_clusters: int | None, se: str
) -> tuple[Array | None, int | None]:
    if cluster is None:
        if n_clusters is not None:
            raise ValueError("n_clusters has no effect without cluster. Pass both, or neither.")
        return None, None
    if not isinstance(n_clusters, int | np.integer) or n_clusters < 1:
        raise ValueError(
            f"n_clusters={n_clusters!r} cannot fix a shape. With cluster, pass a Python integer "
            "above every code, and make it static under jit."
        )
    if se != "ehw":
        raise ValueError(f"se={se!r} would ignore cluster. Pass se='ehw', or leave out cluster.")
    codes = cluster if isinstance(cluster, Array) else np.asarray(cluster)
    if codes.dtype.kind not in "iu":
        raise ValueError(
            f"cluster has type {codes.dtype}. Pass integer codes, such as those of "
            "np.unique(labels, return_inverse=True)."
        )
    return on_device(codes), int(n_clusters)


def _check_shapes(rows: Rows) -> None:
    x, sigma2, covariates = rows.x, rows.sigma2, rows.covariates
    check_rows(x, sigma2 if rows.treatment is None else None)
    wanted = dict.fromkeys(("y", "treatment", "weights", "cluster"), x.shape)
    if covariates is not None:
        wanted["covariates"] = (len(x), *(max(k, 1) for k in covariates.shape[1:2]))
    if rows.treatment is not None:
        wanted["sigma2"] = (len(x), 2, 2)
    for name, shape in wanted.items():
        values = getattr(rows, name)
        if values is not None and values.shape != shape:
            raise ValueError(
                f"{name} has shape {values.shape} and x {x.shape}. Pass shape {shape}, and vmap "
                "over several samples."
            )


@usual_promotion
def cv(b: ArrayLike, alpha: ArrayLike = 0.05) -> Array:
    """The `1 - alpha` quantile of `|N(b, 1)|` (Armstrong and Kolesár 2018a, Table I).

    Broadcasts, and differentiates implicitly in both arguments to any order.

    >>> round(float(cv(1.0)), 3)
    2.646
    """
    return folded_quantile(*broadcast_floats(*floats(b, alpha)))
