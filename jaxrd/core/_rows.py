"""Unsorted rows folded at the cutoff, in traced code."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrd._methods.local.problem import LabelCounts, Sample
from jaxrd._numerics.jax_backend import JAX
from jaxrd._numerics.running_sums import number_distinct

_PADDING_MULTIPLE = 32


class Rows(NamedTuple):
    """As the caller gave them, with the rows along the first axis."""

    y: Array
    x: Array
    treatment: Array | None
    covariates: Array | None
    weights: Array | None
    sigma2: Array | None  # or one number for all rows
    cluster: Array | None
    n_clusters: int | None


def fold(rows: Rows, distinct: int) -> tuple[Sample, Array]:
    """Each side's rows, nearest first, and whether they are valid. A side has room for them all.

    The sample's `nearest` has so many `distinct` values.
    """
    n, sigma2, columns = len(rows.x), rows.sigma2, 1 + (rows.treatment is not None)
    counts = jnp.isfinite(rows.x)
    if rows.weights is not None:
        counts &= rows.weights != 0
    if sigma2 is not None:
        sigma2 = jnp.broadcast_to(sigma2.reshape(-1, columns, columns), (n, columns, columns))
        counts &= ~jnp.isinf(sigma2).any((1, 2))
    x = jnp.where(counts, rows.x, jnp.inf)
    # Without the barrier, an `x` that the caller closes over is sorted, slowly, by the compiler.
    ascending = _ascending(lax.optimization_barrier(lax.stop_gradient(x)))
    left, total = (flags.sum(dtype=jnp.int32) for flags in (x < 0, counts))
    rank = jnp.arange(n + -n % _PADDING_MULTIPLE, dtype=jnp.int32)
    place = jnp.stack([left - 1 - rank, left + rank])
    present, source = (place >= 0) & (place < total), _take(ascending, jnp.clip(place, 0, n - 1))

    def by_side(values: Array, fill: float = 0) -> Array:
        return jnp.where(present, jnp.moveaxis(_take(values, source), (0, 1), (-2, -1)), fill)

    distance = jnp.where(present, jnp.array([[-1], [1]], x.dtype) * by_side(x), jnp.inf)
    ties = number_distinct(distance)
    sample = Sample(
        distance=distance,
        outcome=by_side(rows.y),
        nearest=_nearest(distance, ties, distinct),
        reach=jnp.where(present, distance, 0).max(-1),
        treatment=None if rows.treatment is None else by_side(rows.treatment),
        weight=None if rows.weights is None else by_side(rows.weights, 1),
        sigma2=None if sigma2 is None else by_side(sigma2),
        covariates=None if rows.covariates is None else by_side(rows.covariates.reshape(n, -1)),
        ties=ties,
    )
    is_valid = jnp.array(True)
    for values in jax.tree.leaves((rows.y, rows.treatment, rows.covariates, rows.weights, sigma2)):
        is_valid &= (jnp.isfinite(values).reshape(n, -1).all(1) | ~counts).all()
    if sample.weight is not None:
        is_valid &= (sample.weight > 0).all()
    if sample.sigma2 is not None:
        is_valid &= (jnp.diagonal(sample.sigma2) >= 0).all()
    if rows.cluster is not None and rows.n_clusters is not None:
        codes = by_side(rows.cluster.astype(int))
        is_valid &= ((codes >= 0) & (codes < rows.n_clusters)).all()
        # Sums by cluster do not check their bounds.
        codes = jnp.clip(codes, 0, rows.n_clusters - 1).astype(jnp.int32)
        sample = sample._replace(cluster=codes[None], labels=LabelCounts((rows.n_clusters,)))
    return sample, is_valid


def _take(values: Array, places: Array) -> Array:
    return values.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _nearest(distance: Array, ties: Array, size: int) -> Array:
    """Each side's smallest distinct distances."""
    firsts = jnp.stack(JAX.sums(*((ties < k).astype(jnp.int32) for k in range(size))), -1)
    return JAX.take_rows(JAX.extend(distance, 0, 1, jnp.inf), firsts)


def _ascending(x: Array) -> Array:
    """As `argsort`. A CPU sorts lone integers several times faster than it does pairs."""

    def by_pairs(values: Array, order: Array) -> Array:
        return lax.sort((values, order), is_stable=False, num_keys=1)[1]

    if x.dtype != jnp.float64:
        return by_pairs(x, jnp.arange(len(x), dtype=jnp.int32))
    bits, last_digits = lax.bitcast_convert_type(x, jnp.int64), (1 << len(x).bit_length()) - 1
    keys = jnp.where(bits < 0, bits ^ jnp.iinfo(jnp.int64).max, bits)
    keys = lax.sort(keys & ~last_digits | jnp.arange(len(x)), is_stable=False)
    order = (keys & last_digits).astype(jnp.int32)
    # Each row's number replaced its last digits, which may have mattered. Unlike a branch, a
    # loop that no sample enters is skipped under `vmap` too. Its sort reads the state, or the
    # compiler would move it out of the loop.
    found = _take(x, order)
    state = (found[1:] < found[:-1]).any(), order
    return lax.while_loop(lambda s: s[0], lambda s: (~s[0], by_pairs(_take(x, s[1]), s[1])), state)[
        1
    ]
