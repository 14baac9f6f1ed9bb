"""Rows merged by their value of the running variable."""

from typing import NamedTuple

from jaxrd._methods.local.problem import Sample
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array


class Cells(NamedTuple):
    """One entry for each distinct distance, nearest first: (sides, cells). Padding has no rows."""

    distance: Array  # infinite for padding
    rows: Array
    mean: Array  # less `level`
    squares: Array  # of the rows about their cell's mean
    level: Array  # (sides,)


def merge_ties(sample: Sample, mix: Array, size: int) -> Cells:
    """The cells of `mix @ sample.columns`."""
    xp = backend_of(sample.distance)
    ties = sample.ties
    assert ties is not None
    values, level = sample.centre((mix[:, None, None] * sample.columns).sum(0))

    present = sample.distance < xp.inf
    terms = xp.stack([present.astype(values.dtype), xp.where(present, values, 0)])
    count, total = xp.segment_sum(terms, ties, size)
    mean = safe_divide(total, count)
    gaps = xp.where(present, values - xp.take_rows(mean, xp.minimum(ties, size - 1)), 0)
    squares = xp.segment_sum(gaps * gaps, ties, size)
    return Cells(xp.distinct(sample.distance, ties, size), count, mean, squares, level)
