"""Cluster-robust inference for given weights, on the host."""

import numpy as np

from jaxrd._methods.inference.linear_estimate import Cautions, LinearEstimate, cluster_cautions
from jaxrd._methods.variance.cluster_sums import cluster_candidates
from jaxrd._numerics.backend import NUMPY
from jaxrd._numerics.factors import correlation
from jaxrd._numerics.types import Flags, Floats, Indices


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
