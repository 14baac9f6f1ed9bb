"""The variance of a linear estimate: by neighbours, residuals, clusters or the pilot."""

from jaxrd._methods.bandwidth.tuning import Tuning, add_cluster_term
from jaxrd._methods.local.problem import Method, Sample, quadratic_form
from jaxrd._methods.variance.cluster_sums import by_cluster, cluster_candidates
from jaxrd._methods.variance.neighbors import neighbor_residuals
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import product_sums, safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array


def jump_covariance(
    sample: Sample,
    inside: Array,
    residuals: Array,
    a: Array,
    columns: Array,
    pilot: Array,
    method: Method,
) -> tuple[Array, Array]:
    """The residuals behind it, and the covariance of the columns' jumps under the weights `a`.

    The regression leaves `residuals` in the rows `inside`. The covariance
    has a last axis of candidates, as `largest_variance` takes.
    """
    xp = backend_of(sample.distance)
    if method.se == "supplied":
        assert sample.sigma2 is not None
        return residuals, known_covariance(a, sample.sigma2)
    if method.se == "ehw":
        return residuals, score_covariance(sample, a * residuals)
    weight = xp.where(inside, sample.sizes(method), 0)
    residuals, alone = neighbor_residuals(
        sample.distance, columns, weight, sample.ties, method.neighbors
    )
    # A row that is alone on its side has no neighbour, so its variance is the pilot's.
    lone = xp.sums(safe_divide(a * a, xp.where(alone, weight, 0)))[0]
    return residuals, (product_sums(a * residuals) + pilot * lone).sum(2)[..., None]


def known_covariance(a: Array, sigma2: Array) -> Array:
    return backend_of(a).sums((a * a)[None, None] * sigma2)[0].sum(2)[..., None]


def score_covariance(sample: Sample, scores: Array) -> Array:
    """Eicker, Huber and White's, or its form for clusters, from weights times residuals."""
    if sample.cluster is None:
        return product_sums(scores).sum(2)[..., None]
    return cluster_candidates([by_cluster(scores, *way) for way in sample.ways])


def pilot_variance(sample: Sample, a: Array, squares: Array, tuning: Tuning, mix: Array) -> Array:
    xp = backend_of(sample.distance)
    if sample.sigma2 is None:
        variance = (squares * quadratic_form(tuning.pilot, mix)).sum(0)
    else:
        variance = quadratic_form(known_covariance(a, sample.sigma2)[..., 0], mix)
    if sample.cluster is None:
        return variance
    own = xp.sums(a * a)[0].sum(0)
    terms = (
        xp.einsum("a...,ab...,b...->...", mix, within, mix)
        * ((by_cluster(a, *way) ** 2).sum(-1) - own)
        for within, way in zip(tuning.within_cluster, sample.searched_ways, strict=True)
    )
    return add_cluster_term(variance, poly.total(terms))
