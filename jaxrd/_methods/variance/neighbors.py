"""Nearest-neighbour residuals along one sorted running variable, in linear time."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrd._numerics.arrays import repeat, rows_from

TIE_TOLERANCE = 1e-9


def neighbor_residuals(
    x: Array, columns: Array, weight: Array, ties: Array | None, neighbors: int
) -> tuple[Array, Array]:
    """Residuals whose squares estimate each row's variance (Abadie and Imbens 2006).

    A row's neighbours are the `neighbors` nearest rows of positive `weight`, and every row tied
    with the last of them. `x` ascends, `columns` is (columns, rows), and `ties` numbers the
    distinct values of `x` (`None` if none repeats). Also returns which rows have no neighbour.
    """
    x = jnp.where(weight > 0, x, jnp.inf)
    # XLA stores the result of a division, where it would recompute a product for each of a batch.
    radius = _radius(x, neighbors) / jnp.where(weight > 0, 1 / (1 + TIE_TOLERANCE), 1)
    own = [weight, *(weight * column for column in columns)]
    if ties is None:
        totals = _totals_within(x, radius, own, neighbors)
    else:
        # With repeats merged, a neighbourhood again spans at most `neighbors` entries each way.
        rows = jnp.arange(len(x), dtype=ties.dtype)
        row = jnp.full_like(rows, -1).at[ties].max(rows, indices_are_sorted=True)
        merged = [jax.ops.segment_sum(v, ties, len(x), indices_are_sorted=True) for v in own]
        distinct = jnp.where(row >= 0, x[row], jnp.inf)
        totals = [total[ties] for total in _totals_within(distinct, radius[row], merged, neighbors)]
    return residuals_from_totals(columns, weight, totals[0], jnp.stack(totals[1:]))


def residuals_from_totals(
    columns: Array, weight: Array, total_weight: Array, totals: Array
) -> tuple[Array, Array]:
    """The same, from weighted totals over neighbourhoods that include their own row."""
    others = jnp.where(weight > 0, total_weight - weight, 0)
    total_weight = jnp.where(weight > 0, total_weight, 1)
    scale = jnp.where(others > 0, jnp.sqrt(others / total_weight), jnp.inf)
    return (columns - totals / total_weight[None]) / scale[None], (weight > 0) & (others == 0)


def _shifted(padded: Array, offset: Array | int, reach: int) -> Array:
    return rows_from(padded, reach + offset, len(padded) - 2 * reach)


def _radius(x: Array, neighbors: int) -> Array:
    """The distance to the last neighbour: the best split into so many below and the rest above."""
    padded = lax.pad(x, x.dtype.type(jnp.inf), [(neighbors, neighbors, 0)])

    def try_split(below: Array, best: Array) -> Array:
        down = jnp.abs(x - _shifted(padded, -below, neighbors))
        up = _shifted(padded, neighbors - below, neighbors) - x
        return lax.min(best, lax.max(down, up))

    return repeat(neighbors + 1, try_split, jnp.full_like(x, jnp.inf))


def _totals_within(x: Array, radius: Array, values: list[Array], reach: int) -> list[Array]:
    """Each of `values`, summed over the entries within `radius` and at most `reach` places away."""
    edges = [(reach, reach, 0)]
    padded_x = lax.pad(x, x.dtype.type(jnp.inf), edges)
    padded = [lax.pad(value, value.dtype.type(0), edges) for value in values]

    def add_pair(step: Array, totals: list[Array]) -> list[Array]:
        for offset in (-1 - step, 1 + step):
            near = jnp.abs(_shifted(padded_x, offset, reach) - x) <= radius
            totals = [
                lax.select(near, total + _shifted(value, offset, reach), total)
                for total, value in zip(totals, padded, strict=True)
            ]
        return totals

    return repeat(reach, add_pair, values)
