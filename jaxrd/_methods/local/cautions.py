"""Measures of how far a fit is from the large-sample conditions that its interval needs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxrd._methods.inference.linear import leverage
from jaxrd._methods.local.problem import Method, Sample
from jaxrd._methods.variance.cluster_sums import searched_ways
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar

# Past this share of the first stage, its bias makes the estimate's bias bound unreliable.
_LARGEST_FIRST_STAGE_BIAS = 0.25


class Cautions(NamedTuple):
    """The defaults are the values that raise no concern."""

    first_stage_f: Scalar = math.inf  # net of worst-case bias
    fewest_clusters: Scalar = math.inf  # on a side of the window
    cluster_share: Scalar = 0.0  # the largest cluster's share of Σ a²
    row_share: Scalar = 0.0  # the same for a row, if rows have weights
    covariates_per_row: Scalar = 0.0


def first_stage_strength(jump: Array, variance: Array, max_bias: Array) -> Array:
    xp = backend_of(jump)
    sure = xp.abs(jump) - max_bias
    return xp.where(max_bias > _LARGEST_FIRST_STAGE_BIAS * xp.abs(jump), 0, sure**2 / variance)


def cluster_cautions(by_way: Sequence[Array]) -> Cautions:
    """From each way's count of rows and `Σ a²`, as (2, sides, clusters)."""
    xp = backend_of(by_way[0])
    counts = [(rows > 0).sum(-1).min() for rows, _ in by_way]
    shares = [squares.sum(0).max() / squares.sum() for _, squares in by_way]
    return Cautions(fewest_clusters=xp.array(counts).min(), cluster_share=xp.array(shares).max())


def concentration(sample: Sample, a: Array, inside: Array, method: Method) -> Cautions:
    """How few clusters or rows the standard error rests on, under the weights `a`."""
    xp = backend_of(sample.distance)
    if sample.cluster is not None:
        terms = xp.stack([inside.astype(a.dtype), a * a])
        return cluster_cautions(
            [xp.segment_sum(terms, *way) for way in searched_ways(sample, method)]
        )
    if sample.weight is not None and not method.is_survey:
        return Cautions(row_share=leverage(a, xp.sums(a * a)[0].sum()))
    return Cautions()
