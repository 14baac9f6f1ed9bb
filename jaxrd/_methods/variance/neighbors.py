"""Nearest-neighbour residuals along one sorted running variable, in linear time."""

import math
from collections.abc import Callable

from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array

TIE_TOLERANCE = 1e-9
MAX_NEIGHBORS = 1000


def neighbor_residuals(
    x: Array, columns: Array, weight: Array, ties: Array | None, neighbors: int
) -> tuple[Array, Array]:
    """Residuals whose squares estimate each row's variance (Abadie and Imbens 2006).

    A row's neighbours are the `neighbors` nearest rows of positive `weight` on its side, and every
    row tied with the last of them. `x` (sides, rows) ascends, and `ties` numbers its distinct
    values (`None` if none repeats). Also returns which rows have no neighbour.
    """
    xp = backend_of(x)
    x = xp.where(weight > 0, x, xp.inf)
    radius = xp.shared(_radius(x, neighbors) * (1 + TIE_TOLERANCE))
    own = [weight, *(weight * column for column in columns)]
    if ties is None:
        totals = _totals_within(x, radius, own, neighbors)
    else:
        # With repeats merged, a neighbourhood again spans at most `neighbors` entries each way.
        size = x.shape[1]
        distinct, radius = (xp.distinct(values, ties, size) for values in (x, radius))
        merged = [xp.segment_sum(values, ties, size) for values in own]
        totals = [
            xp.take_rows(v, ties) for v in _totals_within(distinct, radius, merged, neighbors)
        ]
    return residuals_from_totals(columns, weight, totals[0], xp.stack(totals[1:]))


def residuals_from_totals(
    columns: Array, weight: Array, total_weight: Array, totals: Array
) -> tuple[Array, Array]:
    """The same, from weighted totals over neighbourhoods that include their own row."""
    xp = backend_of(columns)
    others = xp.where(weight > 0, total_weight - weight, 0)
    total_weight = xp.where(weight > 0, total_weight, 1)
    scale = xp.where(others > 0, xp.sqrt(others / total_weight), xp.inf)
    return (columns - totals / total_weight[None]) / scale[None], (weight > 0) & (others == 0)


def _shifter(values: Array, reach: int, fill: float) -> Callable[[Array | int], Array]:
    """The function from an offset, of at most `reach` places, to the values that far along."""
    xp = backend_of(values)
    padded = xp.extend(values, reach, reach, fill)
    return lambda offset: xp.rows_from(padded, reach + offset, values.shape[-1])


def _radius(x: Array, neighbors: int) -> Array:
    """The distance to the last neighbour: the best split into so many below and the rest above."""
    xp, x_at = backend_of(x), _shifter(x, neighbors, math.inf)

    def try_split(below: Array, best: Array) -> Array:
        return xp.minimum(best, xp.maximum(abs(x - x_at(-below)), x_at(neighbors - below) - x))

    return xp.short_loop(neighbors + 1, try_split, xp.full_like(x, xp.inf))


def _totals_within(x: Array, radius: Array, values: list[Array], reach: int) -> list[Array]:
    """Each of `values`, summed over the entries within `radius` and at most `reach` places away."""
    xp, x_at = backend_of(x), _shifter(x, reach, math.inf)
    values_at = [_shifter(value, reach, 0) for value in values]

    def add_pair(step: Array, totals: list[Array]) -> list[Array]:
        for offset in (-1 - step, 1 + step):
            near = abs(x_at(offset) - x) <= radius
            totals = [
                xp.where(near, total + value_at(offset), total)
                for total, value_at in zip(totals, values_at, strict=True)
            ]
        return totals

    return xp.short_loop(reach, add_pair, values)
