"""Effects at points of several scores, from checked input to the columns of a result."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrd._data.keywords import Backend
from jaxrd._data.surface import Smoothing, Surface
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.joint_fits import check_band_size, explain_band, joint_band
from jaxrd._engine.nearby_rows import GROUPS, Site, split_groups, squared_length, survey_site
from jaxrd._engine.surface_weights import Tuned, Weigher
from jaxrd._errors import InputError, warn
from jaxrd._methods.inference.interval import interval
from jaxrd._methods.inference.linear import effective_n, leverage
from jaxrd._methods.local.cautions import Cautions
from jaxrd._methods.minimax.hessian import plane_residuals
from jaxrd._methods.minimax.monotone import neighbor_variances
from jaxrd._methods.supremum.scores import Scores
from jaxrd._methods.supremum.sup_t import Dependence
from jaxrd._methods.variance.kd_tree import Neighborhoods
from jaxrd._methods.variance.linear_clusters import cautions_for, clustered_covariance
from jaxrd._numerics.types import Array, Flags, Floats, Indices
from jaxrd._report import boundary_text, text
from jaxrd._report.boundary_plots import weight_map
from jaxrd._report.fit import SCALARS, Fit, make_fit
from jaxrd._report.table import FitTable, make_table
from jaxrd._report.verdicts import HIGH_LEVERAGE, rests_on_few_units, unsolved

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
    def __init__(self, surface: Surface, smoothing: Smoothing, backend: Backend) -> None:
        self.run = choose_runner(backend, _SECONDS_A_POINT * len(surface.points))
        self._surface, self._smoothing, self._groups = surface, smoothing, split_groups(surface)
        self._method, is_known = smoothing.specification.method, surface.sigma2 is not None
        self.weigher = Weigher(self.run, self._groups, smoothing)
        self.sites: list[Site] = [
            survey_site(self._groups, point, smoothing.M, is_known)
            for point in surface.points * surface.scale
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
        widths = np.array(h) if self._smoothing.is_optimal else np.full(2, tuned.h)
        return _Estimator(
            places, weights, scores, float(found.max_bias), widths, tuned.site.variance
        )

    def _sd(self, g: int, places: Indices) -> Floats:
        group = self._groups[g]
        if self._method.se == "supplied":
            assert self._surface.sigma2 is not None
            return np.sqrt(self._surface.sigma2[group.rows[places]])
        totals = self._neighborhoods[g].totals(places)
        return np.sqrt(neighbor_variances(group.y[places], group.size[places], *totals))

    def _failure(self, point: int) -> InputError:
        if self._smoothing.h is None:
            return unsolved(f"M={self._smoothing.M:g}")
        return InputError(
            f"Within h={self._smoothing.h:g} of the point {text.label(self._surface.label(point))}"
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
        """The rows of the surface that are used, their weights in the jump, and their scores."""
        rows = [group.rows[at] for group, at in zip(self._groups, found.places, strict=True)]
        weights, scores = (np.concatenate([-low, high]) for low, high in found[1:3])
        return np.concatenate(rows), weights, scores

    def numbers(self, found: _Estimator) -> dict[str, float]:
        means, pilot, squares, counts, shares = [], 0.0, 0.0, [], []
        for group, at, a, level in zip(self._groups, *found[:2], found.variance, strict=True):
            size = group.size[at]
            means.append(float(a @ group.y[at]))
            shares.append(a / size)
            counts.append(size.sum())
            pilot += float(level * a @ (a / group.precision[at]))
            squares += float(a @ shares[-1])
        (rows, weights, scores), cautions = self.by_row(found), Cautions()._asdict()
        variance, cluster = float(scores @ scores), self._surface.sampling.cluster
        if cluster is not None:
            treated = self._surface.treated[rows]
            cautions = cautions_for(weights, np.array([~treated, treated]), cluster[:, rows])
            variance = clustered_covariance(scores[None], cluster[:, rows])[0, 0]
        if cautions["fewest_clusters"] < 2:
            raise InputError(
                "cluster has only one cluster among the treated or the untreated rows near a "
                "point, so the variance cannot be estimated. Use finer clusters, or no cluster."
            )
        # Only a rule can put the treated rows on the left.
        left, right = (1, 0) if " <" in (self._surface.rule or "") else (0, 1)
        return cautions | {
            "estimate": means[1] - means[0] + (self._groups[1].level - self._groups[0].level),
            "std_error": math.sqrt(variance),
            "max_bias": found.max_bias,
            "h_left": found.h[left],
            "h_right": found.h[right],
            "n_left": len(found.places[left]),
            "n_right": len(found.places[right]),
            "effective_n": effective_n(sum(counts), 1 / counts[0] + 1 / counts[1], squares),
            "leverage": leverage(np.concatenate(shares), squares),
            "pilot_std_error": math.sqrt(pilot),
        }

    def finish(self, fits: Sequence[dict[str, float]]) -> tuple[dict[str, Floats], list[str]]:
        """Every column, and the warnings, of which it issues the new ones."""
        columns = {name: np.full(len(fits), np.nan) for name in SCALARS}
        columns |= {name: np.array([fit[name] for fit in fits]) for name in fits[0]}
        columns["M"][:], columns["n_dropped"][:] = self._smoothing.M, self._surface.n_dropped
        parts = columns["estimate"], columns["std_error"], columns["max_bias"]
        columns |= interval(*parts, self._smoothing.specification.alpha)._asdict()
        if not np.isfinite(columns["ci_upper"] - columns["ci_lower"]).all():
            raise unsolved(f"M={self._smoothing.M:g}")
        far = dict(zip(GROUPS, np.transpose([site.is_far for site in self.sites]), strict=True))
        warnings = boundary_text.concerns(self._surface, columns, far)
        if warnings:
            warn("\n".join(warnings))
        return columns, self._surface.warnings + warnings

    def rows_near(self, tuned: Tuned) -> int:
        """Roughly, and at least those that have weight."""
        counts = [len(places) for places, _ in self.weigher.candidates(tuned)]
        return int(tuned.site.stride @ counts)


def fit_mean(surface: Surface, smoothing: Smoothing, backend: Backend) -> Fit:
    with np.errstate(all="ignore"):  # what is not finite is refused at the end
        fitter = _Fitter(surface, smoothing, backend)
        found = fitter.mean(fitter.weigher.tune(fitter.sites))
        columns, warnings = fitter.finish([fitter.numbers(found)])
    numbers = {name: values[0] for name, values in columns.items()}
    (rows, values, _), weights = fitter.by_row(found), np.zeros(surface.n_input)
    weights[rows if surface.rows is None else surface.rows[rows]] = values
    return make_fit(numbers, weights, boundary_text.of_mean(surface, smoothing, numbers, warnings))


class _BandScores:
    """The points' scores, from every k-th row or cluster if all of them would be too many."""

    def __init__(self, surface: Surface, rows_near: Sequence[int]) -> None:
        cluster, count = surface.sampling.cluster, len(rows_near)
        self._unit = (np.arange(len(surface.y)) if cluster is None else cluster[0]).astype(np.int32)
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


def fit_points(surface: Surface, smoothing: Smoothing, backend: Backend, seed: int) -> FitTable:
    count, specification, fits = len(surface.points), smoothing.specification, []
    check_band_size(count, "Pass fewer points in at.")
    with np.errstate(all="ignore"):
        fitter = _Fitter(surface, smoothing, backend)
        tuned = [fitter.weigher.tune([site])[0] for site in fitter.sites]
        scores = _BandScores(surface, [fitter.rows_near(one) for one in tuned])
        for point, one in enumerate(tuned):
            found = fitter.estimator(point, one)
            fits.append(fitter.numbers(found))
            rows, weights, errors = fitter.by_row(found)
            scores.add(point, rows, weights, errors)
            if point == count // 2:
                picture = weight_map(surface, point, rows, weights)
        columns, warnings = fitter.finish(fits)

    trusted = ~rests_on_few_units(columns) | (specification.method.se == "supplied")
    band = joint_band(fitter.run, scores.dependence(trusted), columns, specification, seed)
    context = boundary_text.of_points(surface, smoothing, warnings)
    context["notes"].append(explain_band(specification.alpha, band.critical_value, "all points"))
    context["extras"] = picture
    labels = [surface.label(point) for point in range(count)]
    named = {
        "cutoff": np.array(labels) if np.isscalar(labels[0]) else np.fromiter(labels, object),
        "group": np.full(count, None),
        "outcome": np.full(count, surface.y_name, object),
        "status": np.full(count, "ok", object),
    }
    return make_table(columns | named, context, band)
