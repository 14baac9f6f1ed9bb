"""The result of `grid_search` in a fifth of its trials, for the fits whose criterion is smooth.

The Hölder bias grows with the bandwidth (by Markov's theorem on the zeros of orthogonal
polynomials), so a coarse grid bounds the criterion between its points. If that leaves one convex
basin, parabolas lead to the lowest point of `grid_search`'s lattice, whose last round follows.
"""

import numpy as np

from jaxrd._methods.bandwidth.grid_search import GRID, Lattice, Objective, best_candidate
from jaxrd._methods.local.layouts import Distances
from jaxrd._numerics.backend import NUMPY
from jaxrd._numerics.types import Array, Flags, Floats

_COARSE = 16
# The points of the round that must find the basin convex, and their least spacing in the log.
_BASIN, _BASIN_SPACING = 11, 0.085
_MOST_UNEVEN = 4.0  # the ratio of neighbouring second differences in a smooth basin
# The later rounds' points, and their spacing on the lattice.
_ROUNDS = ((5, 700), (5, 110), (5, 16), (11, 1))


def short_search(
    objective: Objective, lower: Floats, upper: Floats, rows: Distances
) -> tuple[Floats, Flags]:
    """The bandwidths (1, *fits), and for which fits they are sure to be the best."""
    lattice = Lattice(lower, upper, GRID)

    def around(centre: Array, count: int, spacing: Array | int) -> Array:
        """Shifted, if need be, to lie within the limits."""
        first = np.minimum(centre - count // 2 * spacing, lattice.end - (count - 1) * spacing)
        return np.maximum(first, 0) + spacing * np.arange(count)

    coarse = lattice.end // (_COARSE - 1) * np.arange(_COARSE).reshape(*[1] * lower.ndim, -1)
    bias, variance = objective.curves(lattice.bandwidth(coarse))
    centre, _ = _vertex(coarse, objective.value(bias, variance)[None], lattice.end)

    spacing = np.maximum(coarse[..., 1:2] // 4, _BASIN_SPACING / lattice.log_step)
    points = around(centre, _BASIN, np.fmin(spacing, lattice.end // _BASIN).astype(int))
    near_bias, near_variance = objective.curves(lattice.bandwidth(points))
    values = objective.value(near_bias, near_variance)[None]
    # The least that the criterion can be in each coarse cell, to the basin's left and to its right.
    left = objective.value(bias[..., :-1], np.maximum(variance[..., 1:], near_variance[..., :1]))
    right = objective.value(np.maximum(bias[..., :-1], near_bias[..., -1:]), variance[..., 1:])
    least = values.min(-1, keepdims=True)
    may_win = (coarse[..., :-1] < points[..., :1]) & (left <= least)
    may_win |= (coarse[..., 1:] > points[..., -1:]) & (right <= least)
    is_sure = ~may_win.any(-1) & _is_smooth(values)

    for count, step in _ROUNDS:
        centre, is_inner = _vertex(points, values, lattice.end)
        points, is_sure = around(centre, count, step), is_sure & is_inner
        values = objective(lattice.bandwidth(points))[None]
    is_sure &= _vertex(points, values, lattice.end, 2)[1]
    h = lattice.finalists(points, values, rows)
    return best_candidate(h, objective(h)), is_sure[0]


def _is_smooth(values: Floats) -> Flags:
    slopes = values[..., 1:] - values[..., :-1]
    bends = slopes[..., 1:] - slopes[..., :-1]
    first, second = bends[..., :-1], bends[..., 1:]
    return ((first < _MOST_UNEVEN * second) & (second < _MOST_UNEVEN * first)).all(-1)


def _vertex(points: Array, values: Floats, end: int, margin: int = 1) -> tuple[Array, Flags]:
    """The lowest point of the parabola through the best of evenly spaced points and its neighbours.

    Also whether that best point is a limit, or has `margin` points on both its sides.
    """
    best = values.argmin(-1, keepdims=True)
    middle = NUMPY.clip(best, margin, values.shape[-1] - 1 - margin)
    around = NUMPY.take_rows(values, middle + np.arange(-1, 2))
    before, at, after = around[..., :1], around[..., 1:2], around[..., 2:]
    shift = (before - after) / (2 * (before - 2 * at + after))
    first, spacing = points[..., :1], points[..., 1:2] - points[..., :1]
    place = np.where(abs(middle + shift - best) <= 1, middle + shift, best)
    is_limit = (first + best * spacing) % end == 0
    return first + np.rint(place * spacing).astype(int), ((best == middle) | is_limit)[..., 0]
