"""Each cluster's total estimator weight at many bandwidths, without a pass over the rows."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from . import _polynomial as poly
from ._prefix import Axis, count_below, take_rows
from ._problem import Sample

# About how many partial blocks a search reads, which the table's size is balanced against.
_QUERIES = 512


class ClusterSums:
    """Like `PowerSums`: running moments by cluster at the start of each block of rows."""

    def __init__(self, sample: Sample, axis: Axis, degree: int, clusters: int) -> None:
        assert sample.cluster is not None
        sides, rows = sample.distance.shape
        balanced = max(16, math.isqrt(rows * clusters * (degree + 1) // _QUERIES))
        shape = (sides, -1, math.gcd(rows, 1 << (balanced.bit_length() - 1)))
        present = sample.distance < jnp.inf
        position = jnp.where(present, (sample.distance - axis.origin[:, None]) / axis.unit, 0)
        weight = present * (jnp.ones_like(position) if sample.weight is None else sample.weight)
        self._rows = [v.reshape(shape) for v in (sample.distance, position, weight, sample.cluster)]
        self._ends = self._rows[0][:, :, -1]

        def add_block(moments: Array, block: list[Array]) -> tuple[Array, Array]:
            position, weight, cluster = block
            terms = jnp.stack(poly.powers(position, degree, weight), -1)
            return _add_by_cluster(moments, cluster + _firsts(cluster, clusters), terms), moments

        empty = jnp.zeros((sides * clusters, degree + 1), position.dtype)
        self._before = lax.scan(add_block, empty, [v.swapaxes(0, 1) for v in self._rows[1:]])[1]
        self._clusters = clusters

    def within(self, h: Array, a: poly.Polynomial) -> Array:
        """`Σ weight * a(position)` over `distance <= h`: (sides, bandwidths, clusters)."""
        block = jnp.minimum(count_below(self._ends, h, inclusive=True), self._ends.shape[1] - 1)
        table = self._before.reshape(len(self._before), len(h), self._clusters, -1)
        moments = jax.vmap(lambda t, b: t.at[b].get(mode="promise_in_bounds"), (1, 0))(table, block)
        a = [coefficient[..., None] for coefficient in a]
        whole = poly.weighted_sum(a, [moments[..., k] for k in range(len(a))])
        distance, position, weight, cluster = (take_rows(v, block) for v in self._rows)
        partial = jnp.where(distance <= h[..., None], weight * poly.evaluate(a, position), 0)
        cells = cluster + _firsts(cluster, self._clusters)
        return _add_by_cluster(whole.ravel(), cells, partial).reshape(whole.shape)


def _firsts(cluster: Array, clusters: int) -> Array:
    """Where each row of `cluster` starts in a table that has `clusters` entries for each."""
    leading = cluster.shape[:-1]
    return clusters * jnp.arange(math.prod(leading), dtype=cluster.dtype).reshape(*leading, 1)


def _add_by_cluster(totals: Array, cells: Array, values: Array) -> Array:
    values = values.reshape(cells.size, *totals.shape[1:])
    return totals.at[cells.ravel()].add(
        values, mode="promise_in_bounds", wrap_negative_indices=False
    )
