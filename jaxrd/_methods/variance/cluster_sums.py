"""Sums by cluster, and the cluster-robust covariances that are made of them."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrd._methods.inference.linear_estimate import Cautions, LinearEstimate, cluster_cautions
from jaxrd._methods.local.problem import Sample
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import NUMPY, backend_of
from jaxrd._numerics.factors import correlation
from jaxrd._numerics.running_sums import block_counter, cut
from jaxrd._numerics.types import Array, Flags, Floats, Indices, Scalar, tree_map

# About how many partial blocks a search reads, which the table's size is balanced against.
_QUERIES = 512


def cluster_candidates(totals: Sequence[Array]) -> Array:
    """From each way's scores by cluster, the covariances whose largest counts: (k, k, ..., c)."""
    xp = backend_of(totals[0])
    return with_intersection([xp.einsum("a...g,b...g->ab...", each, each) for each in totals])


def with_intersection(by_way: list[Array]) -> Array:
    """The same, from each way's covariance.

    Two ways give `V_a + V_b - V_ab` (Cameron, Gelbach and Miller 2011), or either one if larger.
    """
    joint = [by_way[0] + by_way[1] - by_way[2]] if len(by_way) > 1 else []
    return backend_of(by_way[0]).stack([*by_way[:2], *joint], -1)


def by_cluster(values: Array, cluster: Array, clusters: int) -> Array:
    """`values` (..., sides, *fits, rows) summed over both sides: (..., *fits, clusters)."""
    return backend_of(values).segment_sum(values, cluster, clusters).sum(-cluster.ndim)


def to_rows(by_label: Array, label: Array) -> Array:
    """The value of each row's label: from (k, *fits, labels) to (k, sides, *fits, rows)."""
    return backend_of(by_label).take_along_axis(by_label[:, None], label[None], -1)


class ClusterSums:
    """Like `PowerSums`: running moments by cluster at the start of each block of rows."""

    def __init__(self, sample: Sample, degree: int, cluster: Array, clusters: int) -> None:
        self._xp = xp = backend_of(sample.distance)
        rows, self._degree, self._clusters = sample.distance.shape[-1], degree, clusters
        balanced = max(16, math.isqrt(rows * clusters * (degree + 1) // _QUERIES))
        length = min(rows, 1 << balanced.bit_length())

        def in_blocks(values: Array | None, fill: float) -> Any:
            spare = -rows % length
            return None if values is None else cut(xp.extend(values, 0, spare, fill), length)

        self._axis, self._cluster = sample.axis.expanded(2), in_blocks(cluster, 0)
        self._rows = in_blocks(sample.distance, np.inf), in_blocks(sample.weight, 0)
        self._last_block = block_counter(self._rows[0])
        whole = functools.partial(self._terms, np.finfo(sample.distance.dtype).max)
        self._before = xp.totals_by_segment_before(whole, self._rows, self._cluster, clusters)

    def _terms(self, h: Scalar, rows: tuple[Array, Array | None]) -> list[Array]:
        distance, weight = rows
        inside = distance <= h
        first = inside.astype(distance.dtype) if weight is None else inside * weight
        return poly.powers(self._axis.position(distance, inside), self._degree, first)

    def within(self, h: Array, a: poly.Polynomial) -> Array:
        """`Σ weight * a(position)` over `distance <= h`: (sides, *fits, bandwidths, clusters)."""
        xp, block = self._xp, self._last_block(h)
        a = [coefficient[..., None] for coefficient in a]
        rows, cluster = tree_map(lambda v: xp.take_rows(v, block), (self._rows, self._cluster))
        last = poly.weighted_sum(a, self._terms(h[..., None], rows))
        whole = poly.weighted_sum(a, self._before(block))
        return whole + xp.segment_sum(last, cluster, self._clusters)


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
