"""Ludwig and Miller's cross-validation, as in Imbens and Kalyanaraman (2010), section 4.5.

Each row near the cutoff is predicted by a local linear fit to the rows strictly farther out, which
mimics estimation at a boundary. A fit costs a binary search and two look-ups for each polynomial
piece of the kernel, however many rows its window holds.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrd._methods.local.cells import Cells
from jaxrd._methods.local.kernels import Kernel, PiecewiseKernel, PolynomialKernel
from jaxrd._methods.variance.neighbors import TIE_TOLERANCE
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.range_moments import RangeMoments

MAX_GRID = 1000
_STEPS = 40  # of the even grid, and of the geometric one
_BASINS, _BISECTIONS = 3, 16
_TILE = 512
_SMALLEST_INDEPENDENCE = 1e-12


class Curve(NamedTuple):
    h: Array  # (MAX_GRID,) in the order tried, then infinite
    value: Array  # infinite where some row cannot be predicted
    rows: Array  # (sides,): how many are predicted
    narrowest: Array  # below this bandwidth some row has too few values beyond it


def _panels(kernel: Kernel) -> tuple[Array, Array]:
    """The edges of the kernel's pieces, and their coefficients in a position from -1 to 1."""
    if isinstance(kernel, PiecewiseKernel):
        return kernel.edges, kernel.coefficients
    assert isinstance(kernel, PolynomialKernel)
    return jnp.arange(2.0), jnp.array(poly.substitute(kernel.coefficients, 0.5, 0.5))[:, None]


def _is_predicted(cells: Cells, share: Array) -> Array:
    """The cells within the paper's quantiles that have two more beyond them to fit a line to."""
    nearer = jnp.cumsum(cells.rows, -1) - cells.rows
    limit = share * cells.rows.sum(-1)
    within = jnp.stack([nearer[0] <= limit[0], nearer[1] < limit[1]])
    return within & (jnp.pad(cells.rows[:, 2:], ((0, 0), (0, 2))) > 0)


def _criterion(cells: Cells, predicted: Array, kernel: Kernel) -> Callable[[Array], Array]:
    """The sum of squared prediction errors as a function of the bandwidth."""
    edges, coefficients = _panels(kernel)
    size = cells.distance.shape[1]
    present = cells.rows > 0
    unit = jnp.where(present, cells.distance, 0).max()
    # The sides lie end to end in one table. No run crosses from one to the other.
    x = lax.cummax(jnp.where(present, cells.distance, 0), 1).ravel() / unit
    count, mean, predicted = cells.rows.ravel(), cells.mean.ravel(), predicted.ravel()
    table = RangeMoments(x, [(count, len(coefficients) + 1), (count * mean, len(coefficients))])
    searched = jnp.where(present, x.reshape(2, -1), jnp.inf)
    tile = min(_TILE, size)
    (starts,) = jnp.nonzero(predicted[::tile], size=2 * size // tile)
    # Rounding must not decide whether a row at exactly the bandwidth counts.
    nudge = 1 + jnp.where(kernel(1.0) > 0, TIE_TOLERANCE, -TIE_TOLERANCE)

    def tile_errors(start: Array, h: Array) -> Array:
        side, index = start // size, start + jnp.arange(tile, dtype=jnp.int32)
        here, following = x[index], x[index + 1]

        def add_panel(panel: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            first, totals = state
            low, high = edges[panel] * h, edges[panel + 1] * h
            stop = side * size + jnp.searchsorted(searched[side], here + high, side="right")
            origin, (design, outcome) = table.between(first, stop - 1)
            position = jnp.where(stop > first, 2 * (origin - here - low) / (high - low) - 1, 0)
            weight = poly.substitute(list(coefficients[:, panel]), position, 2 / (high - low))

            def weighted(moments: list[Array], powers: int) -> list[Array]:
                sums = [poly.weighted_sum(weight, moments[k:]) for k in range(powers)]
                return poly.shift(sums, origin - following)

            return stop, totals + jnp.stack(weighted(design, 3) + weighted(outcome, 2))

        nothing = (index + 1, jnp.zeros((5, tile), x.dtype))
        totals = list(lax.fori_loop(0, (edges < 1).sum(), add_panel, nothing)[1])
        line, is_sound = poly.solve(poly.hankel(totals[:3], 2), totals[3:], _SMALLEST_INDEPENDENCE)
        errors = count[index] * (mean[index] - poly.evaluate(line, here - following)) ** 2
        errors = jnp.where(is_sound, errors, jnp.inf)
        return jnp.where(predicted[index], errors, 0).sum()

    def value(h: Array) -> Array:
        def add_tile(turn: Array, total: Array) -> Array:
            return total + tile_errors(starts[turn].astype(jnp.int32) * tile, h * nudge / unit)

        within_cells = jnp.where(predicted, cells.squares.ravel(), 0).sum()
        return lax.fori_loop(0, predicted[::tile].sum(), add_tile, within_cells)

    return value


def _next_candidate(h: Array, value: Array, basin: Array) -> Array:
    """The middle of the wider gap beside the curve's `basin`-th lowest local minimum."""
    below = jnp.where(h[None] < h[:, None], h[None], -jnp.inf)
    above = jnp.where(h[None] > h[:, None], h[None], jnp.inf)
    lower, upper = below.argmax(1), above.argmin(1)
    gap_below, gap_above = (
        jnp.where(jnp.isfinite(gap), gap, 0) for gap in (h - below.max(1), above.min(1) - h)
    )
    is_minimum = jnp.isfinite(value) & ((gap_below == 0) | (value < value[lower]))
    is_minimum &= (gap_above == 0) | (value <= value[upper])
    ranked = lax.top_k(jnp.where(is_minimum, -value, -jnp.inf), _BASINS)[1]
    best = ranked[jnp.where(basin < is_minimum.sum(), basin, 0)]
    return h[best] + jnp.where(gap_above > gap_below, gap_above, -gap_below)[best] / 2


def cross_validate(cells: Cells, kernel: Kernel, share: Array, grid: Array) -> Curve:
    """The criterion on `grid` (MAX_GRID,), which is padded with infinity.

    An empty `grid` stands for a search: an even and a geometric grid up to the farthest row, and
    then bisection of the lowest few basins. The number of cells must be a power of two.
    """
    predicted = _is_predicted(cells, share)
    criterion = _criterion(cells, predicted, kernel)
    spans = cells.distance[:, 2:] - cells.distance[:, :-2]
    narrowest = jnp.where(predicted[:, :-2], spans, 0).max()
    widest = jnp.maximum(jnp.where(cells.rows > 0, cells.distance, 0).max(), 2 * narrowest)
    steps = jnp.arange(1, _STEPS + 1, dtype=grid.dtype) / _STEPS
    geometric = narrowest * (widest / narrowest) ** (steps - 0.5 / _STEPS)
    coarse = jnp.concatenate([jnp.maximum(widest * steps, geometric[0]), geometric])
    searches = jnp.isinf(grid[0])
    searched = len(coarse) + _BASINS * _BISECTIONS

    def try_next(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        h, value = state
        refined = _next_candidate(h[:searched], value[:searched], turn % _BASINS)
        candidate = jnp.where(jnp.isfinite(h[turn]), h[turn], refined)
        return h.at[turn].set(candidate), value.at[turn].set(criterion(candidate))

    h = jnp.where(searches, grid.at[: len(coarse)].set(coarse), grid)
    turns = jnp.where(searches, searched, jnp.isfinite(grid).sum())
    h, value = lax.fori_loop(0, turns, try_next, (h, jnp.full_like(h, jnp.inf)))
    return Curve(h, value, jnp.where(predicted, cells.rows, 0).sum(-1), narrowest)
