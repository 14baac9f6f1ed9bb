"""Sums by cluster, and the cluster-robust covariances that are made of them."""

import math
from collections.abc import Sequence

import numpy as np

from jaxrd._methods.inference.linear_estimate import Cautions, LinearEstimate, cluster_cautions
from jaxrd._methods.local.problem import Sample
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import NUMPY, backend_of
from jaxrd._numerics.factors import correlation
from jaxrd._numerics.running_sums import Axis, Blocks
from jaxrd._numerics.types import Array, Flags, Floats, Indices

# About how many partial blocks a search reads, which the table's size is balanced against.
_QUERIES = 512


def cluster_candidates(totals: Sequence[Array]) -> Array:
    """From each way's scores by cluster, the covariances whose largest counts: (k, k, candidates).

    Two ways give `V_a + V_b - V_ab` (Cameron, Gelbach and Miller 2011), or either one if larger.
    """
    xp = backend_of(totals[0])
    by_way = [xp.einsum("ag,bg->ab", scores, scores) for scores in totals]
    if len(by_way) > 1:
        by_way[2] = by_way[0] + by_way[1] - by_way[2]
    return xp.stack(by_way, -1)


def by_cluster(values: Array, cluster: Array, clusters: int) -> Array:
    """`values` (..., sides, rows) summed over both sides, cluster by cluster: (..., clusters)."""
    rows = values.reshape(*values.shape[:-2], -1)
    return backend_of(values).segment_sum(rows, cluster.ravel(), clusters)


class ClusterSums:
    """Like `PowerSums`: running moments by cluster at the start of each block of rows."""

    def __init__(
        self, sample: Sample, axis: Axis, degree: int, cluster: Array, clusters: int
    ) -> None:
        self._xp = xp = backend_of(sample.distance)
        rows = sample.distance.shape[1]
        balanced = max(16, math.isqrt(rows * clusters * (degree + 1) // _QUERIES))
        self._blocks = Blocks(sample.distance, math.gcd(rows, 1 << (balanced.bit_length() - 1)))
        self._axis, self._clusters = axis, clusters
        weight = [] if sample.weight is None else [sample.weight]
        self._rows = [self._blocks.cut(v) for v in (sample.distance, cluster, *weight)]
        distance, cluster, *weight = self._rows
        terms = axis.powers(distance, distance < xp.inf, [(weight, degree)])
        self._before = xp.totals_by_segment_before(terms, cluster, clusters)

    def within(self, h: Array, a: poly.Polynomial) -> Array:
        """`Σ weight * a(position)` over `distance <= h`: (sides, bandwidths, clusters)."""
        xp, block = self._xp, self._blocks.last_within(h)
        a = [coefficient[..., None] for coefficient in a]
        whole = poly.weighted_sum(a, self._before(block))
        distance, cluster, *weight = (xp.take_rows(v, block) for v in self._rows)
        terms = self._axis.powers(distance, distance <= h[..., None], [(weight, len(a) - 1)])
        return whole + xp.segment_sum(poly.weighted_sum(a, terms), cluster, self._clusters)


def clustered_covariance(scores: Floats, cluster: Indices) -> Floats:
    """Of estimates whose errors split by row into `scores` (estimates, rows).

    With two ways of clustering, each variance is the largest candidate. The correlation is that of
    the two ways' sum, which unlike the candidates is sure to be one.
    """
    candidates = cluster_candidates(
        [NUMPY.segment_sum(scores, way, way.max() + 1) for way in cluster]
    )
    sd = np.sqrt(candidates.diagonal().max(0))
    return correlation(candidates[..., :2].sum(-1)) * np.outer(sd, sd)


def cautions_for(weights: Floats, sides: Flags, cluster: Indices) -> Cautions:
    """How few clusters the `weights` rest on. `sides` (sides, rows) must each have enough."""
    terms = np.array([sides & (weights != 0), sides * weights**2])
    return cluster_cautions([NUMPY.segment_sum(terms, way, way.max() + 1) for way in cluster[:2]])


def with_clusters(
    linear: LinearEstimate, weights: Floats, scores: Floats, sides: Flags, cluster: Indices
) -> LinearEstimate:
    """The estimate with the standard error `√Σ_g (Σ_{i in g} scores)²`, and its cautions."""
    return linear._replace(
        std_error=np.sqrt(clustered_covariance(scores[None], cluster)[0, 0]),
        cautions=cautions_for(weights, sides, cluster),
    )
