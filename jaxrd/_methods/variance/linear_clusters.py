"""Cluster-robust inference for given weights, on the host."""

from collections.abc import Mapping

import numpy as np

from jaxrd._methods.inference.interval import interval
from jaxrd._methods.local.cautions import cluster_cautions
from jaxrd._methods.variance.cluster_sums import cluster_candidates
from jaxrd._numerics.backend import NUMPY
from jaxrd._numerics.factors import correlation
from jaxrd._numerics.types import Array, Flags, Floats, Indices, Scalar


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


def cautions_for(weights: Floats, sides: Flags, cluster: Indices) -> dict[str, float]:
    """How few clusters the `weights` rest on. `sides` (sides, rows) must each have enough."""
    terms = np.array([sides & (weights != 0), sides * weights**2])
    return cluster_cautions(
        [NUMPY.segment_sum(terms, way, way.max() + 1) for way in cluster[:2]]
    )._asdict()


def with_clusters(
    numbers: Mapping[str, Array], scores: Floats, cluster: Indices, alpha: Scalar
) -> dict[str, Array]:
    """A fit's `numbers`, with the inference that follows from its clustered `scores`."""
    std_error = np.sqrt(clustered_covariance(scores[None], cluster)[0, 0])
    with np.errstate(all="ignore"):
        return {
            **numbers,
            **interval(numbers["estimate"], std_error, numbers["max_bias"], alpha)._asdict(),
        }
