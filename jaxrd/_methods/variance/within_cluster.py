"""The covariance between two rows of one cluster, which the bandwidth search assumes."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrd._methods.bandwidth.pilot import Pilot
from jaxrd._methods.local.problem import Sample
from jaxrd._methods.variance.cluster_sums import by_cluster
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arrays import einsum, product_sums, rows_from, safe_divide

_BLOCK = 4096  # rows a side, which then stay in the cache


def within_cluster_covariance(sample: Sample, pilot: Pilot, clusters: int) -> Array:
    """The mean product of pilot residuals over distinct rows of a cluster: (columns, columns)."""
    cluster, rows = sample.cluster, sample.distance.shape[1]
    assert cluster is not None
    length, size = math.gcd(rows, _BLOCK), 1 + len(pilot.covariance)

    def add_block(block: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        def cut(values: Array) -> Array:
            return rows_from(values, block * length, length, -1)

        inside = jnp.abs(cut(sample.distance)) < pilot.h
        terms = [jnp.where(inside, v, 0) for v in (jnp.ones_like(pilot.h), *pilot.residuals(cut))]
        return state[0] + by_cluster(terms, cut(cluster), clusters), state[1] + product_sums(terms)

    sides, dtype = len(cluster), sample.distance.dtype
    blocks = (sample.distance[:, ::length] < pilot.h).any(0).sum(dtype=jnp.int32)
    empty = jnp.zeros((sides, clusters, size), dtype), jnp.zeros((size, size, sides), dtype)
    by_side, own = lax.fori_loop(np.int32(0), blocks, add_block, empty)
    totals = poly.total(by_side)
    pairs = einsum("ga,gb->ab", totals, totals) - own.sum(-1)
    return safe_divide(pairs[1:, 1:], pairs[0, 0])
