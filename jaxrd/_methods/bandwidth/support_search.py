"""Minimisation of a criterion that jumps wherever a row enters the window."""

from typing import Any

from jaxrd._methods.bandwidth.grid_search import Objective, as_candidates, best_candidate
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import count_below, number_distinct
from jaxrd._numerics.types import Array

_TILE, _FEWEST_IN_TILE = 2048, 32
_CANDIDATES_AT_ONCE = 1 << 15
_KEPT = 8  # of a zoom's support points, which the next zoom spans


class _Support:
    """Each side's distinct distances, as candidates in the shapes of `grid_search`."""

    def __init__(self, distance: Array, lower: Array, upper: Array) -> None:
        self._xp = xp = backend_of(distance)
        self.values = xp.distinct(distance, number_distinct(distance), distance.shape[-1])
        self.count = xp.isfinite(self.values).sum(-1, dtype=xp.int32, keepdims=True)
        self._limits = lower[..., None], upper[..., None]

    def at(self, index: Array) -> Array:
        xp = self._xp
        h = xp.take_rows(self.values, xp.clip(index, 0, self.count - 1))
        return xp.clip(as_candidates(h, len(self._limits[0])), *self._limits)


def scan_support(
    objective: Objective, lower: Array, upper: Array, distance: Array, bias_grows: bool
) -> Array:
    """Minimise a step function of one bandwidth by trying every support point, nearest first.

    If the `bias_grows` with the bandwidth, the scan ends where that alone rules out the rest.
    """
    xp, support = backend_of(lower), _Support(distance, lower, upper)
    fits = objective(lower[..., None])[..., 0]
    tile = min(_TILE, distance.shape[-1], max(_FEWEST_IN_TILE, _CANDIDATES_AT_ONCE // fits.size))

    def step(state: Any) -> Any:
        start, best, least, _ = state
        h = support.at(start + xp.arange(tile, dtype=xp.int32))
        bias, variance = objective.curves(h)
        values = objective.value(bias, variance)
        best = xp.where(values.min(-1) < least, best_candidate(h, values), best)
        least = xp.minimum(values.min(-1), least)
        # A side that has no more rows sets no limit.
        has_more = xp.moveaxis(start + tile < support.count[..., 0], 0, -1)
        last = xp.where(bias < xp.inf, bias, 0)[..., tile - 1 :: tile] * bias_grows
        may_win = has_more & (objective.value(last, 0 * last) <= least[..., None])
        return start + tile, best, least, may_win.any()

    best = xp.broadcast_to(lower, (1, *fits.shape))
    start = xp.zeros((), xp.int32), best, xp.full_like(fits, xp.inf), xp.ones((), bool)
    return xp.while_loop(lambda state: state[3], step, start)[1]


def zoom_support(
    objective: Objective, lower: Array, upper: Array, distance: Array, size: int
) -> Array:
    """Minimise a step function that is too costly to try everywhere.

    Tries `size` evenly spread support points a side, then ever denser ones around the best. With
    no more than `size` support points on a side, that is all of them.
    """
    xp, support = backend_of(lower), _Support(distance, lower, upper)
    shrink, spread = size // _KEPT, xp.arange(size, dtype=xp.int32) - size // 2

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        last, centre, stride = state
        h = support.at(centre + stride * spread)
        best = xp.where(stride[..., 0] > 0, best_candidate(h, objective(h)), last)
        centre = count_below(support.values, best[..., None], inclusive=True).astype(xp.int32) - 1
        return best, centre, xp.where(stride > 1, (stride + shrink - 1) // shrink, 0)

    stride = (support.count.max(0, keepdims=True) + size - 1) // size
    first = step((lower, size // 2 * stride, stride))
    return xp.while_loop(lambda state: (state[2] > 0).any(), step, first)[0]
