"""Rows merged by their value of the running variable."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrd._methods.local.problem import Sample
from jaxrd._numerics.arrays import safe_divide


class Cells(NamedTuple):
    """One entry for each distinct distance, nearest first: (sides, cells). Padding has no rows."""

    distance: Array  # infinite for padding
    rows: Array
    mean: Array  # less `level`
    squares: Array  # of the rows about their cell's mean
    level: Array  # (sides,)


def merge_ties(sample: Sample, mix: Array, ties: Array, size: int) -> Cells:
    """The cells of `mix @ sample.columns`. `ties` numbers each side's distinct distances."""
    values, level = sample.centre((mix[:, None, None] * sample.columns).sum(0))

    def merge(distance: Array, values: Array, ties: Array) -> tuple[Array, ...]:
        def total(terms: Array) -> Array:
            terms = jnp.where(distance < jnp.inf, terms, 0)
            return jax.ops.segment_sum(terms, ties, size, indices_are_sorted=True)

        count = total(jnp.ones_like(values))
        mean = safe_divide(total(values), count)
        place = jax.ops.segment_min(distance, ties, size, indices_are_sorted=True)
        return place, count, mean, total((values - mean[ties]) ** 2)

    distance, count, mean, squares = jax.vmap(merge)(sample.distance, values, ties)
    return Cells(distance, count, mean, squares, level)
