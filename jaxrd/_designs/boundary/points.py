"""Effects at points of several scores, and their mean."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrd._data import validate
from jaxrd._data.boundary import Boundary
from jaxrd._data.region import Region
from jaxrd._designs.boundary.sites import Site, split_groups, squared_length, survey_site
from jaxrd._designs.boundary.weigher import Tuned, Weigher
from jaxrd._designs.linear import finish, finish_fit
from jaxrd._designs.simultaneous import are_trusted, check_band_size, joint_band
from jaxrd._engine.choice import choose_runner
from jaxrd._errors import InputError
from jaxrd._methods.inference.linear_estimate import LinearEstimate, effective_n, leverage
from jaxrd._methods.minimax.boundary_weights import plane_residuals
from jaxrd._methods.minimax.slope_weights import neighbor_variances
from jaxrd._methods.supremum.sup_t import Dependence, Scores
from jaxrd._methods.variance.cluster_sums import (
    with_clusters,
)
from jaxrd._methods.variance.neighbors import Neighborhoods
from jaxrd._numerics.types import Array, Flags, Floats, Indices, tree_map
from jaxrd._report import text
from jaxrd._report.boundary_plots import weight_map
from jaxrd._report.description import GROUPS, facts_of
from jaxrd._report.fit import Fit
from jaxrd._report.region_wording import BoundaryMean, BoundaryPoints
from jaxrd._report.table import FitTable, Labelling
from jaxrd._report.verdicts import HIGH_LEVERAGE, unsolved

_SECONDS_A_POINT = 0.015
_MOST_SCORES = 1 << 21  # kept for a band, so that memory does not grow with rows × points


class _Estimator(NamedTuple):
    """The lists hold the untreated group and the treated. Each group's weights sum to 1."""

    places: list[Indices]
    weights: list[Floats]
    scores: list[Floats]  # weights times residuals, or times each row's standard deviation
    max_bias: float
    h: Floats
    variance: Floats  # the pilot's


class _Fitter:
    def __init__(self, boundary: Boundary) -> None:
        region, points, M, _ = self._boundary = boundary
        self.run = choose_runner(region.specification.backend, _SECONDS_A_POINT * len(points))
        self._groups, self._method = split_groups(region), region.specification.method
        self._sigma2, self._cluster = region.sigma2, region.cluster
        self.weigher = Weigher(self.run, self._groups, boundary)
        self.sites: list[Site] = [
            survey_site(self._groups, point, M, self._sigma2 is not None)
            for point in points * region.scale
        ]
        self._neighborhoods = [
            Neighborhoods(group.x.T, group.y, self._method.neighbors, 2, group.size)
            for group in self._groups
            if self._method.se == "nn"
        ]

    def estimator(self, point: int, tuned: Tuned) -> _Estimator:
        window, found = self.weigher.weights(tuned)
        if not found.valid:
            raise self._failure(point)
        residuals = np.zeros_like(found.values)
        if self._method.se == "ehw":
            for group, at, y in zip(self._groups, window.places, residuals, strict=True):
                y[: len(at)] = group.y[at]
            residuals = self.run(plane_residuals, window.rows, abs(found.values), residuals)
        places, weights, scores, h = [], [], [], []
        for g, a in enumerate(found.values):
            used = np.flatnonzero(a)
            places.append(window.places[g][used])
            weights.append(a[used])
            spread = residuals[g, used] if self._method.se == "ehw" else self._sd(g, places[g])
            scores.append(weights[g] * spread)
            h.append(math.sqrt(squared_length(window.rows.offset[g])[used].max()))
        widths = np.array(h) if self._method.optimal else np.full(2, tuned.h)
        return _Estimator(
            places, weights, scores, float(found.max_bias), widths, tuned.site.variance
        )

    def _sd(self, g: int, places: Indices) -> Floats:
        group = self._groups[g]
        if self._method.se == "supplied":
            assert self._sigma2 is not None
            return np.sqrt(self._sigma2[group.rows[places], 0, 0])
        totals = self._neighborhoods[g].totals(places)
        return np.sqrt(neighbor_variances(group.y[places], group.size[places], *totals))

    def _failure(self, point: int) -> InputError:
        if self._boundary.h is None:
            return unsolved(f"M={self._boundary.M:g}")
        return InputError(
            f"Within h={self._boundary.h:g} of the point {text.label(self._boundary.label(point))}"
            ", a group has too few rows off a line or a plane. Use a larger h, or leave it out."
        )

    def mean(self, tuned: Sequence[Tuned]) -> _Estimator:
        totals = [np.zeros((2, len(group.y))) for group in self._groups]
        max_bias, h = 0.0, np.zeros(2)
        for point, one in enumerate(tuned):
            found = self.estimator(point, one)
            max_bias, h = max_bias + found.max_bias / len(tuned), np.maximum(h, found.h)
            for total, places, *parts in zip(totals, *found[:3], strict=True):
                total[:, places] += np.array(parts) / len(tuned)
        used = [np.flatnonzero(total[0]) for total in totals]
        weights, scores = ([t[k, at] for t, at in zip(totals, used, strict=True)] for k in (0, 1))
        return _Estimator(used, weights, scores, max_bias, h, found.variance)

    def by_row(self, found: _Estimator) -> tuple[Indices, Floats, Floats]:
        """The rows of the region that are used, their weights in the jump, and their scores."""
        rows = [group.rows[at] for group, at in zip(self._groups, found.places, strict=True)]
        weights, scores = (np.concatenate([-low, high]) for low, high in found[1:3])
        return np.concatenate(rows), weights, scores

    def linear(self, found: _Estimator) -> LinearEstimate:
        means, pilot, squares, counts, shares = [], 0.0, 0.0, [], []
        for group, at, a, level in zip(self._groups, *found[:2], found.variance, strict=True):
            size = group.size[at]
            means.append(float(a @ group.y[at]))
            shares.append(a / size)
            counts.append(size.sum())
            pilot += float(level * a @ (a / group.precision[at]))
            squares += float(a @ shares[-1])
        region, (rows, weights, scores) = self._boundary.region, self.by_row(found)
        left, right = (1, 0) if region.treats_left else (0, 1)
        linear = LinearEstimate(
            estimate=means[1] - means[0] + (self._groups[1].level - self._groups[0].level),
            std_error=math.sqrt(scores @ scores),
            max_bias=found.max_bias,
            h_left=found.h[left],
            h_right=found.h[right],
            M=self._boundary.M,
            n_left=len(found.places[left]),
            n_right=len(found.places[right]),
            effective_n=effective_n(sum(counts), 1 / counts[0] + 1 / counts[1], squares),
            leverage=leverage(np.concatenate(shares), squares),
            pilot_std_error=math.sqrt(pilot),
        )
        if self._cluster is not None:
            sides = np.array([~region.treated[rows], region.treated[rows]])
            linear = with_clusters(linear, weights, scores, sides, self._cluster[:, rows])
        if not np.isfinite(linear.estimate + linear.std_error + linear.max_bias):
            raise unsolved(f"M={self._boundary.M:g}")
        return linear

    def describe(self, kind: type[BoundaryPoints], **own: Any) -> BoundaryPoints:
        region, _, M, _ = boundary = self._boundary
        facts = facts_of(region.study, region.specification)
        description = kind(**facts, **own, scores=region.x_names, scale=region.scale, M=M)
        for group, far in zip(GROUPS, np.transpose([s.is_far for s in self.sites]), strict=True):
            if far.any():
                description.warn_of_far_points(group, boundary.label(far.argmax()), far.sum())
        return description

    def rows_near(self, tuned: Tuned) -> int:
        """Roughly, and at least those that have weight."""
        counts = [len(places) for places, _ in self.weigher.candidates(tuned)]
        return int(tuned.site.stride @ counts)


@np.errstate(all="ignore")  # what is not finite is refused at the end
def _fit_mean(boundary: Boundary) -> Fit:
    fitter, region = _Fitter(boundary), boundary.region
    found = fitter.mean(fitter.weigher.tune(fitter.sites))
    description = fitter.describe(BoundaryMean, points=len(boundary.points))
    finished = finish_fit(fitter.linear(found), region.specification, description)
    (rows, values, _), weights = fitter.by_row(found), np.zeros(len(region.x))
    weights[rows] = values
    return finished.to_fit(description, region.by_input_row(weights), region.study.n_dropped)


class _BandScores:
    """The points' scores, from every k-th row or cluster if all of them would be too many."""

    def __init__(self, region: Region, rows_near: Sequence[int]) -> None:
        cluster, count = region.cluster, len(rows_near)
        self._unit = (np.arange(len(region.x)) if cluster is None else cluster[0]).astype(np.int32)
        self._every = 1 + int(np.minimum(rows_near, self._unit.max() + 1).sum()) // _MOST_SCORES
        self._scores = Scores(self._unit, True, count)
        # The covariance under two ways of clustering need not be one that can be drawn from.
        self._is_sound = np.full(count, cluster is None or len(cluster) == 1)

    def add(self, point: int, rows: Indices, weights: Floats, scores: Floats) -> None:
        if self._every > 1:
            kept = self._unit[rows] % self._every == 0
            rows, weights, scores = rows[kept], weights[kept], scores[kept]
            shares = np.bincount(self._unit[rows] // self._every, weights**2, 1)
            self._is_sound[point] &= shares.max() < HIGH_LEVERAGE * shares.sum()
        if scores.any():
            values: Array = (scores / np.linalg.norm(scores)).astype(np.float32)
            as_right_side = np.broadcast_to(values, (1, 2, len(rows)))
            self._scores.add(np.array([point]), (rows[:0], rows), as_right_side)

    def dependence(self, trusted: Flags) -> Dependence:
        return Dependence(self._scores.covariance(), trusted & self._is_sound)


@np.errstate(all="ignore")
def fit_points(boundary: Boundary, seed: int) -> FitTable:
    region, count, seed, fits = boundary.region, len(boundary.points), validate.seed(seed), []
    check_band_size(count, "Pass fewer points in at.")
    fitter, (study, specification) = _Fitter(boundary), region[:2]
    tuned = [fitter.weigher.tune([site])[0] for site in fitter.sites]
    scores = _BandScores(region, [fitter.rows_near(one) for one in tuned])
    for point, one in enumerate(tuned):
        found = fitter.estimator(point, one)
        fits.append(fitter.linear(found))
        rows, weights, errors = fitter.by_row(found)
        scores.add(point, rows, weights, errors)
        if point == count // 2:
            picture = weight_map(boundary, point, rows, weights)
    linear = tree_map(lambda *values: np.array(values), *fits)
    finished = finish(linear, specification, study.notices)
    description = fitter.describe(BoundaryPoints, varies="point", extras=picture)
    description.warn_of(finished.concerns)
    dependence = scores.dependence(are_trusted(linear, specification.method.se == "supplied"))
    band = joint_band(fitter.run, dependence, linear, specification, seed)
    points = [boundary.label(point) for point in range(count)]
    labels = Labelling(
        group=None,
        cutoff=np.array(points) if np.isscalar(points[0]) else np.fromiter(points, object),
        outcome=np.array(study.names.y, object),
        status=np.full(count, "ok", object),
        n_dropped=study.n_dropped,
    )
    return finished.to_table(description, labels, band)


def fit_boundary(boundary: Boundary, average: bool, seed: int) -> FitTable | Fit:
    validate.seed(seed)
    return _fit_mean(boundary) if validate.flag("average", average) else fit_points(boundary, seed)
