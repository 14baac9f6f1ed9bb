"""Effects at points of several scores, and their mean."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrd._data import validate
from jaxrd._data.boundary import Boundary
from jaxrd._data.region import Region, listed_names
from jaxrd._designs.boundary.estimator import Estimator, PointEstimators
from jaxrd._designs.boundary.sites import Site, split_groups, survey_site
from jaxrd._designs.boundary.weigher import Tuned, Weigher
from jaxrd._designs.linear import finish, finish_fit
from jaxrd._designs.simultaneous import are_trusted, check_band_size, joint_band
from jaxrd._engine.choice import choose_runner
from jaxrd._errors import InputError
from jaxrd._methods.inference.linear_estimate import LinearEstimate
from jaxrd._methods.supremum.sup_t import Dependence, Scores
from jaxrd._numerics.types import Array, Flags, Floats, Indices, tree_map
from jaxrd._report import text
from jaxrd._report.boundary_plots import weight_map
from jaxrd._report.description import GROUPS, facts_of
from jaxrd._report.fit import Fit
from jaxrd._report.region_wording import BoundaryMean, BoundaryPoints
from jaxrd._report.table import FitTable, Labelling
from jaxrd._report.verdicts import HIGH_LEVERAGE, collinearity, unsolved

_SECONDS_A_POINT = 0.015
_MOST_SCORES = 1 << 21  # kept for a band, so that memory does not grow with rows × points


class _Fitter:
    def __init__(self, boundary: Boundary) -> None:
        region, points, *_ = self._boundary = boundary
        self.run = choose_runner(region.specification.backend, _SECONDS_A_POINT * len(points))
        self._groups = split_groups(region)
        self.weigher = Weigher(self.run, self._groups, boundary)
        self.estimators = PointEstimators(boundary, self._groups)
        self._dropped: Flags | None = None  # the covariates that no point could use
        self.sites: list[Site] = [
            survey_site(self._groups, point, boundary.M, region.study.sigma2 is not None)
            for point in points * region.scale
        ]

    def estimator(self, point: int, tuned: Tuned) -> Estimator:
        window, weights = self.weigher.weights(tuned)
        if not weights.valid:
            raise self._failure(point)
        found = self.estimators.at_point(point, tuned, window, weights)
        if found.dropped is not None:
            self._dropped = (
                found.dropped if self._dropped is None else found.dropped & self._dropped
            )
        return found

    def _failure(self, point: int) -> InputError:
        if self._boundary.h is None:
            return unsolved(f"M={self._boundary.M:g}")
        return InputError(
            f"Within h={self._boundary.h:g} of the point {text.label(self._boundary.label(point))}"
            ", a group has too few rows off a line or a plane. Use a larger h, or leave it out."
        )

    def describe(self, kind: type[BoundaryPoints], **own: Any) -> BoundaryPoints:
        region, _, bounds, _ = boundary = self._boundary
        M, M_treatment = np.append(bounds, math.nan)[:2].tolist()
        facts = facts_of(region.study, region.specification)
        description = kind(**facts, **own, scores=region.x_names, scale=region.scale, M=M)
        if description.is_fuzzy:
            description.M_treatment = M_treatment
        if self._dropped is not None and self._dropped.any():
            scores = listed_names(region.x_names)
            description.warn(*collinearity(description.names, self._dropped, scores))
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
    tuned, count = fitter.weigher.tune(fitter.sites), len(boundary.points)

    def estimate(estimators: PointEstimators) -> tuple[LinearEstimate, Indices, Floats, Floats]:
        fitter.estimators = estimators
        found = estimators.mean(map(fitter.estimator, range(count), tuned), count)
        return estimators.linear(found, "at these points, on average")

    def adjusted() -> LinearEstimate:
        return estimate(fitter.estimators.with_adjusted_clusters())[0]

    linear, rows, values, _ = estimate(fitter.estimators)
    description, weights = fitter.describe(BoundaryMean, points=count), np.zeros(len(region.x))
    exact = None if region.study.cluster is None else adjusted
    finished = finish_fit(linear, region.specification, description, exact)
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
        where = f"at the point {text.label(boundary.label(point))}"
        linear, rows, weights, errors = fitter.estimators.linear(
            fitter.estimator(point, one), where
        )
        fits.append(linear)
        scores.add(point, rows, weights, errors)
        if point == count // 2:
            picture = weight_map(boundary, point, rows, weights)
    linear = tree_map(lambda *values: np.array(values), *fits)
    finished = finish(linear, specification, study.notices)
    description = fitter.describe(BoundaryPoints, varies="point", extras=picture)
    description.warn_of(finished.concerns)
    dependence = scores.dependence(are_trusted(linear, specification.method.se == "supplied"))
    band = joint_band(fitter.run, dependence, finished, specification, description, seed)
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
