"""A few hundred rows near a point, on which the data can be checked at almost no cost."""

from typing import NamedTuple

import numpy as np

from jaxrd._numerics.types import Floats, Indices

_ROWS = 480
_SMALLEST_STRIDE = 15
_LARGEST_SAMPLE = 2048


class Probe(NamedTuple):
    rows: Indices
    is_whole: bool  # whether it has every row in its range, or was thinned because of many ties
    typical: float  # the distance from the point of the column's median row


def near(values: Floats, point: float, fewest_values: int = 32) -> Probe:
    """The rows as far out as `fewest_values` distinct distances in an evenly spaced sample."""
    is_small = len(values) <= _ROWS
    stride = 1 if is_small else max(_SMALLEST_STRIDE, len(values) // _LARGEST_SAMPLE) | 1
    distances = np.abs(values[::stride] - point)
    distances.sort()
    distances = distances[: distances.searchsorted(np.inf)]  # NaN sorts last
    typical = distances[len(distances) // 2] if len(distances) else 0.0
    if is_small or not len(distances):
        return Probe((values == values).nonzero()[0], True, typical)
    wanted = max(fewest_values, _ROWS // stride)
    ends = (distances[1:] != distances[:-1]).nonzero()[0]
    last = ends[wanted] if len(ends) > wanted else len(distances) - 1
    step = int(last // (2 * wanted)) + 1
    thinned = values if step == 1 else values[::step].copy()
    return Probe(step * within(thinned, point, distances[last]), step == 1, typical)


def row_keys(scores: Floats) -> Floats:
    """A sum with unrelated multipliers, which is tied only where all the columns are."""
    return np.einsum("ij,j->i", scores, np.exp(np.arange(scores.shape[1]) / -7))


def within(values: Floats, point: float, distance: float) -> Indices:
    inside = values >= point - distance
    inside &= values <= point + distance
    return inside.nonzero()[0]
