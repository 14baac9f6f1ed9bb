"""The variance of a linear estimate: by neighbours, residuals, clusters or the pilot."""

from typing import NamedTuple

from jaxrd._methods.bandwidth.tuning import Tuning, add_cluster_term
from jaxrd._methods.local.basis import Basis
from jaxrd._methods.local.problem import Method, Sample, quadratic_form
from jaxrd._methods.variance.cluster_sums import by_cluster, cluster_candidates
from jaxrd._methods.variance.neighbors import neighbor_residuals
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import product_sums, safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array


class VarianceRows(NamedTuple):
    """The rows that a fit uses."""

    basis: Basis
    residuals: Array  # of the regression
    leading: Array | None  # how many on each side, if they are simply the nearest ones


def jump_covariance(
    sample: Sample, window: VarianceRows, a: Array, columns: Array, tuning: Tuning, method: Method
) -> tuple[Array, Array]:
    """The rows' residuals, and the covariance of the columns' jumps under the weights `a`.

    That has a last axis of candidates, as `largest_variance` takes.
    """
    xp = backend_of(sample.distance)
    if method.se == "nn":
        weight = sample.sizes(method)
        if sample.ties is None and window.leading is not None:
            found = _leading_by_neighbors(
                sample.distance, columns, weight, a, window.leading, method.neighbors
            )
        else:
            weight = xp.where(window.basis.mass > 0, weight, 0)
            found = _by_neighbors(
                sample.distance, columns, weight, a, sample.ties, method.neighbors
            )
        residuals, products, lone = found
        # A row that is alone on its side has no neighbour, so its variance is the pilot's.
        return residuals, (products + tuning.pilot * lone[None, None]).sum(-1, keepdims=True)
    if method.se == "supplied":
        assert sample.sigma2 is not None
        return window.residuals, known_covariance(a, sample.sigma2)
    return window.residuals, score_covariance(sample, a[None] * window.residuals)


def known_covariance(a: Array, sigma2: Array) -> Array:
    return backend_of(a).sums((a * a)[None, None] * sigma2)[0].sum(-1, keepdims=True)


def score_covariance(sample: Sample, scores: Array) -> Array:
    """Eicker, Huber and White's, or its form for clusters, from weights times residuals."""
    if sample.cluster is None:
        return product_sums(list(scores)).sum(-1, keepdims=True)
    return cluster_candidates([by_cluster(scores, *way) for way in sample.ways])


def _products(a: Array, residuals: Array) -> Array:
    """`Σ a² r r'` over the last axis: (columns, columns, ...)."""
    return product_sums([a * residual for residual in residuals])


def _by_neighbors(
    x: Array, columns: Array, weight: Array, a: Array, ties: Array | None, neighbors: int
) -> tuple[Array, Array, Array]:
    """The residuals, and by side their products and `Σ a² / weight` of rows with no neighbour."""
    xp = backend_of(x)
    residuals, alone = neighbor_residuals(x, columns, weight, ties, neighbors)
    lone = xp.sums(safe_divide(a * a, xp.where(alone, weight, 0)))[0]
    return residuals, _products(a, residuals), lone


def _leading_by_neighbors(
    x: Array, columns: Array, weight: Array, a: Array, count: Array, neighbors: int
) -> tuple[Array, Array, Array]:
    """The same for a window of the first `count` rows, when no value of `x` repeats.

    Only its last `neighbors` rows notice where it ends, so a batch of windows shares all other
    work. The products are exact. The residuals, used for correlations, ignore the window's end.
    """
    xp = backend_of(x)
    present = xp.where(x < xp.inf, weight, 0)
    residuals, _ = neighbor_residuals(x, columns, present, None, neighbors)
    rows, settled = xp.arange(x.shape[1], dtype=count.dtype)[None], count[:, None] - neighbors
    size = min(2 * neighbors, x.shape[1])
    last_rows = xp.maximum(count - size, 0)[:, None] + rows[:, :size]
    x, weight, last = (xp.take_rows(values, last_rows) for values in (x, weight, a))
    columns = xp.stack([xp.take_rows(column, last_rows) for column in columns])
    weight = xp.where(last_rows < count[:, None], weight, 0)
    last = xp.where(last_rows < settled, 0, last)
    _, products, lone = _by_neighbors(x, columns, weight, last, None, neighbors)
    return residuals, products + _products(xp.where(rows < settled, a, 0), residuals), lone


def pilot_variance(sample: Sample, a: Array, squares: Array, tuning: Tuning, mix: Array) -> Array:
    xp = backend_of(sample.distance)
    if sample.sigma2 is None:
        variance = (squares * quadratic_form(tuning.pilot, mix)).sum()
    else:
        variance = (a * a * quadratic_form(sample.sigma2, mix)).sum()
    if sample.cluster is None:
        return variance
    own = xp.sums(a * a)[0].sum()
    terms = (
        xp.einsum("a,ab,b", mix, within, mix) * ((by_cluster(a, *way) ** 2).sum() - own)
        for within, way in zip(tuning.within_cluster, sample.searched_ways, strict=True)
    )
    return add_cluster_term(variance, poly.total(terms))
