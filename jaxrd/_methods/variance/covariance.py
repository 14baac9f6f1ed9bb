"""The variance of a linear estimate: by neighbours, residuals, clusters or the pilot."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrd._methods.bandwidth.tuning import Tuning, add_cluster_term
from jaxrd._methods.local.problem import Method, Sample, quadratic_form
from jaxrd._methods.local.regression import Basis
from jaxrd._methods.variance.cluster_sums import by_cluster
from jaxrd._methods.variance.neighbors import neighbor_residuals
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arrays import einsum, product_sums, rows_from, safe_divide, sums


class Window(NamedTuple):
    """The rows that a fit uses."""

    basis: Basis
    ties: Array | None  # the number of each row's distinct value, if any value repeats
    leading: Array | None  # how many on each side, if they are simply the nearest ones


def covariance(
    sample: Sample, window: Window, a: Array, columns: Array, tuning: Tuning, method: Method
) -> tuple[Array, Array]:
    """The rows' residuals, and the covariance of the columns' jumps under the weights `a`."""
    if method.se == "nn":
        weight = sample.weight_or_ones
        if window.ties is None and window.leading is not None:
            function, extent = _leading_by_neighbors, window.leading
        else:
            function, extent = _by_neighbors, window.ties  # type: ignore[assignment]
            weight = jnp.where(window.basis.mass > 0, weight, 0)
        on_a_side = functools.partial(function, neighbors=method.neighbors)
        residuals, products, lone = jax.vmap(on_a_side, (0, 1, 0, 0, 0), (1, 2, 0))(
            sample.distance, columns, weight, a, extent
        )
        # A row that is alone on its side has no neighbour, so its variance is the pilot's.
        return residuals, (products + tuning.pilot * lone[None, None]).sum(-1)
    residuals = window.basis.residuals(columns)
    if sample.cluster is not None:
        totals = poly.total(by_cluster([a * r for r in residuals], sample.cluster, method.clusters))
        return residuals, einsum("ga,gb->ab", totals, totals)
    if method.se == "supplied":
        assert sample.sigma2 is not None
        return residuals, sums((a * a)[None, None] * sample.sigma2)[0].sum(-1)
    return residuals, _products(a, residuals).sum(-1)


def _products(a: Array, residuals: Array) -> Array:
    """`Σ a² r r'` over the last axis: (columns, columns, ...)."""
    return product_sums([a * residual for residual in residuals])


def _by_neighbors(
    x: Array, columns: Array, weight: Array, a: Array, ties: Array | None, neighbors: int
) -> tuple[Array, Array, Array]:
    """On one side: the residuals, their products, and `Σ a² / weight` of rows with no neighbour."""
    residuals, alone = neighbor_residuals(x, columns, weight, ties, neighbors)
    lone = sums(safe_divide(a * a, jnp.where(alone, weight, 0)))[0]
    return residuals, _products(a, residuals), lone


def _leading_by_neighbors(
    x: Array, columns: Array, weight: Array, a: Array, count: Array, neighbors: int
) -> tuple[Array, Array, Array]:
    """The same for a window of the first `count` rows, when no value of `x` repeats.

    Only its last `neighbors` rows notice where it ends, so a batch of windows shares all other
    work. The products are exact. The residuals, used for correlations, ignore the window's end.
    """
    present = jnp.where(x < jnp.inf, weight, 0)
    residuals, _ = neighbor_residuals(x, columns, present, None, neighbors)
    rows, settled = jnp.arange(len(x), dtype=count.dtype), count - neighbors
    size = min(2 * neighbors, len(x))
    x, columns, weight, last, last_rows = (
        rows_from(values, jnp.maximum(count - size, 0), size, -1)
        for values in (x, columns, weight, a, rows)
    )
    weight, last = jnp.where(last_rows < count, weight, 0), jnp.where(last_rows < settled, 0, last)
    _, products, lone = _by_neighbors(x, columns, weight, last, None, neighbors)
    return residuals, products + _products(jnp.where(rows < settled, a, 0), residuals), lone


def pilot_variance(
    sample: Sample, a: Array, squares: Array, tuning: Tuning, mix: Array, method: Method
) -> Array:
    if sample.sigma2 is None:
        variance = (squares * quadratic_form(tuning.pilot, mix)).sum()
    else:
        variance = (a * a * quadratic_form(sample.sigma2, mix)).sum()
    if sample.cluster is None:
        return variance
    totals = poly.total(by_cluster([a], sample.cluster, method.clusters))
    pairs = (totals**2).sum() - sums(a * a)[0].sum()
    return add_cluster_term(variance, einsum("a,ab,b", mix, tuning.within_cluster, mix) * pairs)
