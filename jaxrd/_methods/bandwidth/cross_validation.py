"""Ludwig and Miller's cross-validation, as in Imbens and Kalyanaraman (2010), section 4.5.

Each row near the cutoff is predicted by a local linear fit to the rows strictly farther out, which
mimics estimation at a boundary. A fit costs a binary search and two look-ups for each polynomial
piece of the kernel, however many rows its window holds.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrd._methods.local.kernels import Kernel, PiecewiseKernel, PolynomialKernel
from jaxrd._methods.local.problem import Cells
from jaxrd._methods.variance.neighbors import TIE_TOLERANCE
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.anchored_sums import AnchoredSums
from jaxrd._numerics.backend import NUMPY, backend_of
from jaxrd._numerics.range_moments import RangeMoments
from jaxrd._numerics.types import Array

MAX_GRID = 1000
_STEPS = 40  # of the even grid, and of the geometric one
_BASINS, _BISECTIONS = 3, 16
_TILE = 2048
_SMALLEST_INDEPENDENCE = 1e-12
_LARGEST_DOUBT = 1e-7  # the share of the criterion that anchored sums may lose to rounding
# Bandwidths, and criteria, this close in relative terms are equal. Rounding is far below both.
_SAME, _TIED = 1e-8, 1 + 1e-11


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
    return np.arange(2.0), np.array(poly.substitute(kernel.coefficients, 0.5, 0.5))[:, None]


def _is_predicted(cells: Cells, share: Array) -> Array:
    """The cells within the paper's quantiles that have two more beyond them to fit a line to."""
    xp = backend_of(share)
    nearer = xp.cumsum(cells.rows, -1) - cells.rows
    limit = share * cells.rows.sum(-1)
    within = xp.stack([nearer[0] <= limit[0], nearer[1] < limit[1]])
    return within & (xp.extend(cells.rows[:, 2:], 0, 2) > 0)


def _criterion(cells: Cells, predicted: Array, kernel: Kernel) -> Callable[[Array], Array]:
    """The sum of squared prediction errors as a function of the bandwidth."""
    xp = backend_of(predicted)
    edges, coefficients = map(xp.asarray, _panels(kernel))
    size = cells.distance.shape[1]
    present = cells.rows > 0
    unit = xp.where(present, cells.distance, 0).max()
    # The sides lie end to end in one table. No run crosses from one to the other.
    x = xp.running_maximum(xp.where(present, cells.distance, 0), 1).ravel() / unit
    count, mean, predicted = cells.rows.ravel(), cells.mean.ravel(), predicted.ravel()
    first_power = (np.arange(len(coefficients) + 2) == 0)[:, None]
    table = RangeMoments(x, [first_power * count, first_power[:-1] * (count * mean)])
    degrees = {0: len(first_power) - 1, 1: len(first_power) - 2}
    searched = xp.where(present, x.reshape(2, -1), xp.inf)
    tile = min(_TILE, size)
    starts = xp.argsort(~predicted[::tile], stable=True)
    # Rounding must not decide whether a row at exactly the bandwidth counts.
    nudge = 1 + xp.where(kernel(xp.ones(())) > 0, TIE_TOLERANCE, -TIE_TOLERANCE)

    def tile_errors(start: Array, h: Array) -> Array:
        side, index = start // size, start + xp.arange(tile, dtype=xp.int32)
        here, following = x[index], x[xp.minimum(index + 1, len(x) - 1)]

        def add_panel(panel: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            first, totals = state
            low, high = edges[panel] * h, edges[panel + 1] * h
            stop = side * size + xp.searchsorted(searched[side], here + high, side="right")
            origin, (design, outcome) = table.between(first, stop - 1, degrees)
            position = xp.where(stop > first, 2 * (origin - here - low) / (high - low) - 1, 0)
            weight = poly.substitute(list(coefficients[:, panel]), position, 2 / (high - low))

            sums = (
                poly.shift(poly.times(weight, m), origin - following) for m in (design, outcome)
            )
            return stop, totals + xp.concatenate(list(sums))

        nothing = (index + 1, xp.zeros((5, tile), x.dtype))
        totals = list(xp.fori_loop(0, (edges < 1).sum(), add_panel, nothing)[1])
        line, is_sound = poly.solve(poly.hankel(totals[:3], 2), totals[3:], _SMALLEST_INDEPENDENCE)
        errors = count[index] * (mean[index] - poly.evaluate(line, here - following)) ** 2
        errors = xp.where(is_sound, errors, xp.inf)
        return xp.where(predicted[index], errors, 0).sum()

    def value(h: Array) -> Array:
        def add_tile(turn: Array, total: Array) -> Array:
            return total + tile_errors(starts[turn].astype(xp.int32) * tile, h * nudge / unit)

        within_cells = xp.where(predicted, cells.squares.ravel(), 0).sum()
        return xp.fori_loop(0, predicted[::tile].sum(), add_tile, within_cells)

    return value


def _quick_criterion(
    cells: Cells, predicted: Array, kernel: PolynomialKernel
) -> Callable[[Array], Array]:
    """`_criterion` from anchored sums, for a continuous kernel, wherever rounding allows."""
    degree, sides = len(kernel.coefficients) - 1, []
    exact = functools.cache(lambda: _criterion(cells, predicted, kernel))
    for x, count, mean, wanted in zip(*cells[:3], predicted, strict=True):
        terms = [(count, degree + 2), (count * mean, degree + 1)]
        sides.append((AnchoredSums(x[count > 0] - x[0], terms, wanted.sum()), count, mean))
    within_cells = cells.squares[predicted].sum()
    squares = (cells.rows * cells.mean**2)[predicted].sum()  # which a trend makes large

    def value(h: Array) -> Array:
        total, doubt = within_cells, 0.0
        for table, count, mean in sides:
            for tile, here, sums, rounding in table.within(float(h)):
                weight = poly.substitute(kernel.coefficients, here * (-1 / h), 1 / h)
                gram = poly.hankel(poly.times(weight, sums[: degree + 3]), 2)
                line, (_, spread) = poly.eliminate(gram, poly.times(weight, sums[degree + 3 :]))
                errors = (mean[tile] - poly.evaluate(line, here)) ** 2
                if not spread.min() > rounding / _LARGEST_DOUBT**0.5:
                    return exact()(h)
                total += errors @ count[tile]
                doubt += rounding * (errors / spread) @ count[tile]
        is_precise = doubt * np.sqrt(1 + squares / total) < _LARGEST_DOUBT * total
        return total if is_precise else exact()(h)

    return value


def with_ties(value: Array) -> Array:
    """The criterion, made exactly equal wherever only rounding tells it from its least value."""
    return backend_of(value).where(value <= value.min() * _TIED, value.min(), value)


def _lowest(h: Array, value: Array) -> Array:
    return backend_of(h).where(with_ties(value) == value.min(), h, np.inf).argmin()


def _next_candidate(h: Array, value: Array, basin: Array) -> Array:
    """The middle of the wider gap beside the curve's `basin`-th lowest local minimum.

    Ties are common: bisecting leaves two equal gaps, and a criterion can be flat. They go to the
    narrower bandwidth, so that rounding decides nothing.
    """
    xp = backend_of(h)
    below = xp.where(h[None] * (1 + _SAME) < h[:, None], h[None], -xp.inf)
    above = xp.where(h[None] > h[:, None] * (1 + _SAME), h[None], xp.inf)
    lower, upper = below.argmax(1), above.argmin(1)
    gap_below, gap_above = (
        xp.where(xp.isfinite(gap), gap, 0) for gap in (h - below.max(1), above.min(1) - h)
    )
    is_minimum = xp.isfinite(value) & ((gap_below == 0) | (value * _TIED < value[lower]))
    is_minimum &= (gap_above == 0) | (value <= value[upper] * _TIED)
    minima = xp.where(is_minimum, value, xp.inf)
    best = _lowest(h, minima)
    for rank in range(1, _BASINS):
        minima = xp.where(abs(h - h[best]) <= _SAME * h[best], xp.inf, minima)
        best = xp.where((rank <= basin) & xp.isfinite(minima).any(), _lowest(h, minima), best)
    is_wider_above = gap_above > gap_below + _SAME * h
    return h[best] + xp.where(is_wider_above, gap_above, -gap_below)[best] / 2


def cross_validate(cells: Cells, kernel: Kernel, share: Array, grid: Array) -> Curve:
    """The criterion on `grid` (MAX_GRID,), which is padded with infinity.

    An empty `grid` stands for a search: an even and a geometric grid up to the farthest row, and
    then bisection of the lowest few basins. The number of cells must be a power of two.
    """
    xp = backend_of(share)
    predicted = _is_predicted(cells, share)
    is_large = xp is NUMPY and predicted.sum(-1).min() >= _TILE
    if is_large and isinstance(kernel, PolynomialKernel) and not kernel.may_jump_at_edge:
        criterion = _quick_criterion(cells, predicted, kernel)
    else:
        criterion = _criterion(cells, predicted, kernel)
    spans = cells.distance[:, 2:] - cells.distance[:, :-2]
    narrowest = xp.where(predicted[:, :-2], spans, 0).max()
    widest = xp.maximum(xp.where(cells.rows > 0, cells.distance, 0).max(), 2 * narrowest)
    steps = xp.arange(1, _STEPS + 1, dtype=grid.dtype) / _STEPS
    geometric = narrowest * (widest / narrowest) ** (steps - 0.5 / _STEPS)
    coarse = xp.concatenate([xp.maximum(widest * steps, geometric[0]), geometric])
    searches = xp.isinf(grid[0])
    searched = len(coarse) + _BASINS * _BISECTIONS

    def try_next(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        h, value = state
        candidate = xp.switch(
            xp.isfinite(h[turn]),
            lambda: _next_candidate(h[:searched], value[:searched], turn % _BASINS),
            lambda: h[turn],
        )
        return xp.set_at(h, turn, candidate), xp.set_at(value, turn, criterion(candidate))

    h = xp.where(searches, xp.concatenate([coarse, grid[len(coarse) :]]), grid)
    turns = xp.where(searches, searched, xp.isfinite(grid).sum())
    h, value = xp.fori_loop(0, turns, try_next, (h, xp.full_like(h, xp.inf)))
    return Curve(h, value, xp.where(predicted, cells.rows, 0).sum(-1), narrowest)
