"""Measures of how far a fit is from the large-sample conditions that its interval needs."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrd._methods.inference.linear import leverage
from jaxrd._methods.local.problem import Method, Sample
from jaxrd._methods.variance.cluster_sums import by_cluster
from jaxrd._numerics.arrays import sums

# Past this share of the first stage, its bias makes the estimate's bias bound unreliable.
_LARGEST_FIRST_STAGE_BIAS = 0.25


class Cautions(NamedTuple):
    """The defaults are the values that raise no concern."""

    first_stage_f: Any = jnp.inf  # net of worst-case bias
    fewest_clusters: Any = jnp.inf  # on a side of the window
    cluster_share: Any = 0.0  # the largest cluster's share of Σ a²
    row_share: Any = 0.0  # the same for a row, if rows have weights
    covariates_per_row: Any = 0.0


def first_stage_strength(jump: Array, variance: Array, max_bias: Array) -> Array:
    sure = jnp.abs(jump) - max_bias
    return jnp.where(max_bias > _LARGEST_FIRST_STAGE_BIAS * jnp.abs(jump), 0, sure**2 / variance)


def concentration(sample: Sample, a: Array, inside: Array, method: Method) -> Cautions:
    """How few clusters or rows the standard error rests on, under the weights `a`."""
    if sample.cluster is not None:
        totals = by_cluster([inside.astype(a.dtype), a * a], sample.cluster, method.clusters)
        counts, squares = (totals[..., 0] > 0).sum(-1), totals[..., 1].sum(0)
        return Cautions(fewest_clusters=counts.min(), cluster_share=squares.max() / squares.sum())
    if sample.weight is not None:
        return Cautions(row_share=leverage(a, sums(a * a)[0].sum()))
    return Cautions()
