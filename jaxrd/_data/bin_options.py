"""The options that say how to bin the rows of a plot."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from jaxrd._data import options
from jaxrd._data.keywords import Span

BinCounts: TypeAlias = int | Sequence[int] | None
Spacing: TypeAlias = Literal["quantile", "even"]

MOST_BINS = 1000


class BinOptions(NamedTuple):
    counts: tuple[int | None, ...]  # left and right
    spacing: str
    limits: tuple[float, float] | None


def read_bin_options(bins: BinCounts, spacing: Spacing, limits: Span | None) -> BinOptions:
    pair = list(bins) if np.iterable(bins) and not isinstance(bins, str) else [bins, bins]
    if len(pair) != 2:
        raise options.refuse("bins", bins, "the number on each side, or a pair (left, right)")
    counts = (None if n is None else options.integer("bins", n, 1, MOST_BINS) for n in pair)
    checked = options.choice("spacing", spacing, get_args(Spacing))
    return BinOptions(tuple(counts), checked, None if limits is None else _read_limits(limits))


def _read_limits(limits: Span) -> tuple[float, float]:
    wanted = "an ascending pair (lower, upper) of values of x; for dates, of days from the cutoff"
    ends = options.array("limits", limits, wanted, lambda values: abs(values) <= math.inf)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise options.refuse("limits", limits, wanted)
    return float(ends[0]), float(ends[1])
