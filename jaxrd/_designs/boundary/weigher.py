"""Choosing the weights at one point of several scores, or at once for the mean over points."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxrd._data.boundary import Boundary
from jaxrd._designs.boundary.sites import (
    Group,
    Site,
    Window,
    make_window,
    squared_length,
    window_within,
)
from jaxrd._engine.runner import Runner
from jaxrd._methods.bandwidth.grid_search import Objective, grid_search
from jaxrd._methods.inference.interval import loss
from jaxrd._methods.local.layouts import Distances
from jaxrd._methods.minimax.boundary_weights import (
    FINE,
    ROUGH,
    Shape,
    Weights,
    first_shape,
    optimal_weights_near,
    support,
    triangular_weights,
)
from jaxrd._methods.minimax.frontier import Affine, Goal, Place, find_place
from jaxrd._numerics.types import Array, Floats, Indices, tree_map

_FIRST_RADIUS = 1.7  # in a site's units
_MARGIN = 1.25  # beyond the rows that the weights are expected to use
_GRID, _GRID_RATIO = 16, 50
_STEP, _TOLERANCE = 0.05, 0.05  # in the log of the multiplier of a mean over points


class Tuned(NamedTuple):
    """A site, and all that its weights follow from: a shape, or else a bandwidth."""

    site: Site
    shape: Shape | None
    h: float = math.nan


class Weigher:
    def __init__(self, run: Runner, groups: Sequence[Group], boundary: Boundary) -> None:
        self._run, self._groups, self._boundary = run, groups, boundary
        specification = boundary.region.specification
        self._class = boundary.M, specification.method.smoothness
        self._goal, self._is_optimal = specification.goal, specification.method.optimal

    def tune(self, sites: Sequence[Site]) -> list[Tuned]:
        """For the mean of the effects at `sites`, which then share their rows' variances."""
        common = {
            "variance": np.mean([site.variance for site in sites], 0),
            "stride": np.min([site.stride for site in sites], 0),
        }
        sites = [site._replace(**common) for site in sites]
        if not self._is_optimal:
            h = self._boundary.h or self._best_bandwidth(sites)
            return [Tuned(site, None, h) for site in sites]
        first = self.solve(Tuned(sites[len(sites) // 2], None), self._goal)[0]
        if len(sites) == 1:
            return [first]
        assert first.shape is not None
        frontier = _MeanFrontier(self, self._groups, sites)
        start = Place(first.shape.place.log_multiplier, None)
        place, _ = find_place(frontier, self._goal, start, _TOLERANCE)
        return place.state[0]

    def weights(self, tuned: Tuned) -> tuple[Window, Weights]:
        """From every row near the site."""
        site, shape, h = tuned
        site = site._replace(stride=np.ones(2, int))
        if shape is None:
            window = window_within(self._run, self._groups, site, np.array(h))
            found = self._run(triangular_weights, window.rows, np.array([h]), *self._class)
            return window, tree_map(lambda values: values[0], found)
        window = make_window(self._run, self._groups, site, self.candidates(Tuned(site, shape)))
        found, _ = self._run(optimal_weights_near, window.rows, shape, *self._class, None, False)
        return window, found

    def candidates(self, tuned: Tuned, margin: float = _MARGIN) -> list[tuple[Indices, Floats]]:
        """Each group's rows that have weight, or would with a `margin`, as from `Group.within`."""
        site, shape, h = tuned
        if shape is None:
            each = zip(self._groups, site.stride, strict=True)
            return [group.within(site.point, h, stride) for group, stride in each]
        centres, squares = support(shape, site.origin, site.unit, self._boundary.M, margin)
        found = []
        for group, stride, balls, limits in zip(
            self._groups, site.stride, centres, squares, strict=True
        ):
            reach = np.linalg.norm(balls, axis=1) + np.sqrt(np.maximum(limits, 0))
            places, offset = group.within(site.point, reach.max(), stride)
            inside = (
                squared_length(balls.T) - limits <= (2 * balls @ offset - squared_length(offset)).T
            )
            kept = np.flatnonzero(inside[:, 0] | inside[:, 1])
            found.append((places[kept], offset.take(kept, 1)))
        return found

    def solve(
        self, tuned: Tuned, goal: Goal | Array | None, moves: bool = True
    ) -> tuple[Tuned, Window, Weights]:
        """Optimal weights for a goal or a log multiplier, in a window that grows to hold them."""
        site, shape, _ = tuned
        radius = _FIRST_RADIUS * site.unit
        window = window_within(self._run, self._groups, site, radius)
        shape = shape or self._run(first_shape, window.rows, self._boundary.M)
        if not isinstance(goal, Goal | None):
            shape, goal = shape._replace(place=shape.place._replace(log_multiplier=goal)), None
        tolerance = ROUGH if site.stride.max() > 1 else FINE
        while True:
            found, shape = self._run(
                optimal_weights_near, window.rows, shape, *self._class, goal, moves, tolerance
            )
            tuned = Tuned(site, shape)
            wanted = [squared_length(offset) for _, offset in self.candidates(tuned, 1.0)]
            needed = np.sqrt([squares.max(initial=0) for squares in wanted])
            if (needed <= radius).all():
                return tuned, window, found
            radius = np.maximum(radius, _MARGIN * needed)
            window = window_within(self._run, self._groups, site, radius)

    def _best_bandwidth(self, sites: Sequence[Site]) -> float:
        corners = np.array([f(group.x, 1) for group in self._groups for f in (np.min, np.max)])
        points = np.array([site.point for site in sites])
        widest = float(np.linalg.norm(abs(corners[:, None] - points).max(0), axis=1).max())
        upper = min(_FIRST_RADIUS * max(site.unit.max() for site in sites), widest)

        def curves(h: Floats) -> tuple[Floats, Floats]:
            windows = (window_within(self._run, self._groups, site, h.max()) for site in sites)
            fits = ((w, self._run(triangular_weights, w.rows, h[0], *self._class)) for w in windows)
            return _mean_error(self._groups, sites[0], fits)

        assert self._goal.kind is not None
        objective = Objective(curves, loss(self._goal.kind, self._goal.alpha, self._goal.beta))
        while self._boundary.M:
            limits = np.array([upper / _GRID_RATIO, upper])
            (h,) = grid_search(objective, limits[:1], limits[1], Distances(limits[None]), _GRID)
            if _MARGIN * h < upper or upper == widest:
                return float(h)
            upper = min(2 * upper, widest)
        return widest


def _mean_error(
    groups: Sequence[Group], site: Site, fits: Iterable[tuple[Window, Weights]]
) -> tuple[Array, Array]:
    """The bias bound and the variance of the mean of the `fits`, for each of their candidates."""
    biases, totals = [], [(np.zeros(0, np.intp), np.zeros(0))] * 2
    for window, found in fits:
        biases.append(np.where(found.valid, found.max_bias, np.inf))
        for g, part in enumerate(zip(window.places, window.unpadded(found.values), strict=True)):
            totals[g] = _added(totals[g], part) if len(biases) > 1 else part
    each = zip(groups, totals, site.variance / site.stride, strict=True)
    variance = sum(level * (a * a) @ (1 / group.precision[at]) for group, (at, a), level in each)
    return np.mean(biases, 0), np.divide(variance, len(biases) ** 2)


def _added(first: tuple[Array, Floats], second: tuple[Array, Floats]) -> tuple[Array, Floats]:
    """The sum of two sparse arrays, each as ascending places and (..., places) values."""
    places = np.union1d(first[0], second[0])
    total = np.zeros((*first[1].shape[:-1], len(places)))
    for own, values in (first, second):
        total[..., places.searchsorted(own)] += values
    return places, total


class _MeanFrontier(NamedTuple):
    """The mean of the sites' optimal estimators at one multiplier.

    Along a true frontier the bias falls by `multiplier * sd / 2` for each unit of `sd`. Here that
    rate is measured, and bias and `sd` are rescaled to agree with it. A goal sees only their ratio.
    """

    weigher: Weigher
    groups: Sequence[Group]
    sites: Sequence[Site]

    def _at(self, log_multiplier: Array, tuned: list[Tuned], moves: bool) -> tuple[Array, Array]:
        """The bias bound and the standard deviation. It updates `tuned`."""

        def solve(k: int) -> tuple[Window, Weights]:
            tuned[k], window, found = self.weigher.solve(tuned[k], log_multiplier, moves)
            return window, found

        bias, variance = _mean_error(self.groups, self.sites[0], map(solve, range(len(tuned))))
        return bias, np.sqrt(variance)

    def search(
        self, multiplier: Array, state: tuple[list[Tuned], Affine] | None
    ) -> tuple[tuple[list[Tuned], Affine], Array]:
        tuned = [Tuned(site, None) for site in self.sites] if state is None else list(state[0])
        bias, sd = self._at(np.log(multiplier), tuned, True)
        above, less = self._at(np.log(multiplier) + _STEP, list(tuned), False)
        ratio, usual = bias / sd, float(multiplier * sd)
        rate = np.nan_to_num(2 * (above - bias) / (sd - less), nan=usual)
        scaled = np.clip(rate, usual / 2, 4 * len(tuned) * usual) / multiplier
        solved, none = np.array(True), np.zeros(())
        return (tuned, Affine(none, none, scaled, ratio * scaled, solved)), solved

    def estimator(self, multiplier: Array, state: tuple[list[Tuned], Affine]) -> Affine:
        return state[1]
