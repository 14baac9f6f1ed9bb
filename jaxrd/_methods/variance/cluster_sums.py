"""Sums by cluster: of any rows, and of the estimator's weights at many bandwidths at once."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrd._methods.local.problem import Sample
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arrays import rows_from
from jaxrd._numerics.running_sums import Axis, Blocks, take_rows

# About how many partial blocks a search reads, which the table's size is balanced against.
_QUERIES = 512


def by_cluster(values: Sequence[Array], cluster: Array, clusters: int) -> Array:
    """Each of `values` summed over its last axis, cluster by cluster: (..., clusters, values)."""
    shape = (*cluster.shape[:-1], clusters, len(values))
    totals = jnp.zeros((math.prod(shape[:-1]), len(values)), values[0].dtype)
    return _add(totals, _cells(cluster, clusters), jnp.stack(values, -1)).reshape(shape)


def _cells(cluster: Array, clusters: int) -> Array:
    """Places in a flat table, which has `clusters` entries for each row of `cluster`."""
    leading = cluster.shape[:-1]
    rows = jnp.arange(math.prod(leading), dtype=cluster.dtype).reshape(*leading, 1)
    return cluster + clusters * rows


def _add(totals: Array, cells: Array, values: Array) -> Array:
    values = values.reshape(cells.size, *totals.shape[1:])
    return totals.at[cells.ravel()].add(
        values, mode="promise_in_bounds", wrap_negative_indices=False
    )


class ClusterSums:
    """Like `PowerSums`: running moments by cluster at the start of each block of rows."""

    def __init__(self, sample: Sample, axis: Axis, degree: int, clusters: int) -> None:
        assert sample.cluster is not None
        sides, rows = sample.distance.shape
        balanced = max(16, math.isqrt(rows * clusters * (degree + 1) // _QUERIES))
        self._blocks = Blocks(sample.distance, math.gcd(rows, 1 << (balanced.bit_length() - 1)))
        self._axis, self._clusters = axis, clusters
        weight = [] if sample.weight is None else [sample.weight]
        self._rows = [self._blocks.cut(v) for v in (sample.distance, sample.cluster, *weight)]
        blocks, size = self._blocks.distance.shape[1], sides * clusters

        # Each block's entries start as a copy of the last block's, while those are in the cache.
        def add_block(block: Array, table: Array) -> Array:
            distance, cluster, *weight = (rows_from(v, block, 1, 1) for v in self._rows)
            terms = axis.powers(distance, distance < jnp.inf, weight, degree)
            start = (block + 1) * size
            table = lax.dynamic_update_slice_in_dim(
                table, rows_from(table, block * size, size), start, 0, allow_negative_indices=False
            )
            return _add(table, _cells(cluster, clusters) + start, jnp.stack(terms, -1))

        empty = jnp.zeros((blocks * size, degree + 1), sample.distance.dtype)
        table = lax.fori_loop(np.int32(0), np.int32(blocks - 1), add_block, empty)
        self._before = table.reshape(blocks * sides, clusters, degree + 1)

    def within(self, h: Array, a: poly.Polynomial) -> Array:
        """`Σ weight * a(position)` over `distance <= h`: (sides, bandwidths, clusters)."""
        block, sides = self._blocks.last_within(h), len(h)
        entry = block * sides + jnp.arange(sides, dtype=block.dtype)[:, None]
        moments = self._before.at[entry].get(mode="promise_in_bounds", wrap_negative_indices=False)
        a = [coefficient[..., None] for coefficient in a]
        whole = poly.weighted_sum(a, [moments[..., k] for k in range(len(a))])
        distance, cluster, *weight = (take_rows(v, block) for v in self._rows)
        terms = self._axis.powers(distance, distance <= h[..., None], weight, len(a) - 1)
        return whole + by_cluster([poly.weighted_sum(a, terms)], cluster, self._clusters)[..., 0]
