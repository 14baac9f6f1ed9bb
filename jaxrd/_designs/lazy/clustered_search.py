"""The bandwidth of a clustered fit of a lazy table, from a few passes of nine trials each."""

from collections.abc import Callable, Hashable

import numpy as np

from jaxrd._data.lazy_study import GroupValues, LazyStudy
from jaxrd._data.lazy_table import Expression, narwhals
from jaxrd._engine import queries
from jaxrd._engine.queries import Survey, Totals
from jaxrd._methods.bandwidth.curves import curves_for
from jaxrd._methods.bandwidth.pilot import Moments, jump_pilot
from jaxrd._methods.bandwidth.tuning import Noise, Tuning, add_cluster_term, combine_sides
from jaxrd._methods.inference.interval import loss
from jaxrd._methods.local.basis import narrowest_bandwidths
from jaxrd._methods.local.kernels import PolynomialKernel
from jaxrd._methods.local.moment_weights import LocalDesign, moment_degree
from jaxrd._methods.local.problem import Sample, contrast, quadratic_form
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import NUMPY
from jaxrd._numerics.types import Floats

# Steps of the log bandwidth: wide ones until they hold the minimum, and then narrow ones.
_STEPS, _WIDE, _NARROW, _MOST_ROUNDS = np.arange(-4, 5), 0.15, 0.02, 5


def allow_for_clusters(
    study: LazyStudy,
    survey: Survey,
    tunings: list[Tuning],
    guess: Floats,
    columns: Callable[..., list[Expression]],
) -> list[Tuning]:
    """From each outcome's tuning for independent rows. Its own are `columns(k, values=)`."""
    each = enumerate(zip(survey.cells, tunings, guess, strict=True))
    searches = [_Search(study, k, cells.as_sample(), t, g) for k, (cells, t, g) in each]
    for _ in range(_MOST_ROUNDS):
        values, terms = GroupValues(study), dict[Hashable, Expression]()
        for k, search in enumerate(searches):
            terms |= search.terms(columns(k, values=values), values)
        reach = np.max([np.fmax(s.tried[0, :, -1], s.pilot.h) for s in searches], 0)
        window = survey.window(np.array([reach, reach]))
        products = {name: [name] * 2 for name in terms}
        products |= {("sum", (k, v)): [(k, v)] for k in range(len(searches)) for v in ("n", "uu")}
        ways = [
            queries.sums_over_clusters(study, window, values, [way], terms, products)
            for way in study.clusters
        ]
        for search in searches:
            search.move(ways)
        if all(search.is_done.all() for search in searches):
            break
    return [t._replace(h=np.array([s.h, s.h])) for t, s in zip(tunings, searches, strict=True)]


class _Search:
    """One outcome's, for all groups at once."""

    def __init__(
        self, study: LazyStudy, outcome: int, sample: Sample, tuning: Tuning, guess: Floats
    ) -> None:
        method, kernel, *_ = specification = study.request.specification
        assert isinstance(kernel, PolynomialKernel)
        assert method.criterion is not None
        self._study, self._outcome, self._axis = study, outcome, sample.axis
        self._mix, degree = contrast(guess, len(tuning.M)), moment_degree(kernel, method.order)
        moments = Moments(sample)
        self.pilot = jump_pilot(moments, method.is_survey)
        self._table = moments.layout.table(dict.fromkeys(["w", "ww"], degree))
        self._local = LocalDesign(sample.axis.expanded(), kernel, method)
        sigma2 = np.ones((1, 1, *sample.distance.shape)) if method.is_survey else None
        self._curves = curves_for(sample._replace(sigma2=sigma2), kernel, method, None)
        self._noise = Noise(quadratic_form(tuning.pilot, self._mix))
        self._bound = (abs(self._mix) * tuning.M).sum(0)
        self._loss = loss(method.criterion, specification.alpha, specification.beta)
        self._narrowest = narrowest_bandwidths(sample.nearest, kernel, method.order)[0].max(0)
        self._widest = sample.reach.max(0)
        self.h, self._step = tuning.h[0], np.full(study.groups, _WIDE)
        self.is_done = ~((self._bound > 0) & (self._narrowest < self._widest))

    @property
    def tried(self) -> Floats:
        """(1, groups, trials)."""
        h = self.h[:, None] * np.exp(self._step[:, None] * _STEPS)
        return np.where(self.is_done, self.h, np.maximum(h.T, self._narrowest)).T[None]

    def terms(self, columns: list[Expression], values: GroupValues) -> dict[Hashable, Expression]:
        """The pilot's rows, residuals and their squares, and the weights at each bandwidth."""
        nw, study, tried, k = narwhals(), self._study, self.tried, self._outcome
        d, sign = nw.col("d"), study.request.specification.sign[:, None]
        position = (d - values(self._axis.origin)) * values(1 / self._axis.unit)

        def within(h: Floats, term: Expression) -> Expression:
            is_inside = (d < values(h)) & ~study.lacks(study.outcomes[k])
            return values.column(nw.when(is_inside).then(term).otherwise(0.0))

        line = [(self._mix[:, None] * c).sum(0) for c in zip(*self.pilot.lines, strict=True)]
        mixed = poly.weighted_sum(list(map(values, self._mix)), columns)
        u = within(self.pilot.h, mixed - poly.evaluate(list(map(values, line)), position))
        found: dict[Hashable, Expression] = {(k, "n"): within(self.pilot.h, 1.0), (k, "u"): u}
        weights = self._local.weights(self._table.within(tried)["w"], tried).weights
        for j, h in enumerate(tried[0].T):
            a = poly.evaluate([values(sign * c[..., j]) for c in weights], position)
            found[k, j] = within(h, a if study.weight is None else a * study.weight)
        return found | {(k, "uu"): u * u}

    def move(self, ways: list[Totals]) -> None:
        """To the least point of a parabola through the best trial and its neighbours."""
        k, tried, sums = self._outcome, self.tried, self._table.within(self.tried)
        squares = self._local.weights(sums["w"], tried).variance(sums["ww"])[0].sum(0)
        added = []
        for way in ways:  # as in `within_cluster_covariance` and `combine_sides`
            pairs = way[k, "n"] - way["sum", (k, "n")]
            within = safe_divide(way[k, "u"] - way["sum", (k, "uu")], pairs)
            added.append(within * (np.array([way[k, j] for j in range(len(_STEPS))]) - squares.T))
        method = self._study.request.specification.method
        bias, variance = combine_sides(self._curves(tried), self._noise, method)
        value = self._loss(
            self._bound[:, None] * bias, add_cluster_term(variance, np.sum(added, 0).T)
        )
        best = np.nan_to_num(value, nan=np.inf).argmin(-1)
        middle = best.clip(1, len(_STEPS) - 2)
        before, at, after = NUMPY.take_rows(value, middle[:, None] + np.arange(-1, 2)).T
        vertex = np.nan_to_num((before - after) / (2 * (before + after - 2 * at)))
        h = self.h * np.exp(self._step * (_STEPS[best] + (best == middle) * vertex.clip(-1, 1)))
        self.h = np.where(self.is_done, self.h, h.clip(self._narrowest, self._widest))
        self.is_done |= ((best == middle) & (self._step == _NARROW)) | (h >= self._widest)
        self._step = np.where(best == middle, _NARROW, self._step)
