"""`M` and the bandwidth of every fit of a lazy table, from its cells.

The steps are those of a fit in memory. Only covariates and clusters take further passes.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrd._data.lazy_study import GroupValues, LazyStudy, NeedsRowsError
from jaxrd._data.lazy_table import Expression, listed
from jaxrd._designs.lazy import normal_equations
from jaxrd._designs.lazy.clustered_search import allow_for_clusters
from jaxrd._engine import queries
from jaxrd._engine.queries import Survey
from jaxrd._methods.bandwidth.tuning import Tuning, tune
from jaxrd._methods.local.cell_sums import CellSums
from jaxrd._methods.local.kernels import TRIANGULAR, PolynomialKernel
from jaxrd._methods.local.problem import Method, Settings
from jaxrd._methods.smoothness.rule_of_thumb import rule_from_rows
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.types import Floats

_FARTHEST_LEVEL = 1000  # in typical gaps between the means of a group's cells


class Tuned(NamedTuple):
    tunings: list[Tuning]  # by outcome, with an axis of groups
    net: Survey  # of the columns that they belong to, which may be net of covariates

    @property
    def h(self) -> Floats:
        """(outcomes, sides, groups)."""
        return np.array([tuning.h for tuning in self.tunings])


def _net_columns(
    study: LazyStudy, outcome: int, slopes: Sequence[Floats], values: GroupValues
) -> list[Expression]:
    """Any `slopes` are each outcome's on the covariates: (covariates, columns, groups)."""
    columns = study.columns(study.outcomes[outcome])
    for k, slope in enumerate(slopes[outcome].swapaxes(0, 1)) if slopes else ():
        columns[k] -= poly.weighted_sum(list(map(values, slope)), list(study.covariates.values()))
    return columns


def survey_of(study: LazyStudy, slopes: Sequence[Floats] = ()) -> Survey:
    values = GroupValues(study)
    columns = [_net_columns(study, k, slopes, values) for k in range(len(study.outcomes))]
    return queries.survey(study, columns, values)


def first_survey(study: LazyStudy) -> Survey:
    """It is taken again if a column lies so far from its level that squares would lose digits."""
    survey = survey_of(study)
    sums = {name: (total, survey.rows) for name, total in survey.covariates.items()}
    for outcome, cells in zip(study.outcomes, survey.cells, strict=True):
        names = [outcome, *listed(study.chosen.treatment)]
        for name, letter in zip(names, cells.letters, strict=True):
            sums[name] = cells.sums[f"w{letter}"], cells.sums["w"]
    shifts = {}
    for name, (total, mass) in sums.items():
        means = np.ma.array(safe_divide(total, mass), mask=mass == 0).swapaxes(0, 1)
        middle = np.ma.median(means := means.reshape(study.groups, -1), 1).filled(0)
        spread = np.ma.median(np.ma.masked_equal(abs(means - middle[:, None]), 0), 1).filled(0)
        if (abs(middle) > _FARTHEST_LEVEL * spread).any():
            shifts[name] = middle
    if not shifts:
        return survey
    study.move_levels(shifts)
    return survey_of(study)


def slopes_at(study: LazyStudy, survey: Survey, h: Floats) -> list[Floats]:
    return [solution.slopes for solution in normal_equations.solve(study, survey, h)]


@np.errstate(all="ignore")
def choose(study: LazyStudy, survey: Survey) -> Tuned:
    specification = study.request.specification
    method, searches = specification.method, specification.method.criterion is not None
    if method.is_near and study.clusters:
        raise NeedsRowsError("sums by cell cannot give M='near' with cluster (pass another M)")
    if searches:
        _require_a_search_on_sums(study)
    guess = np.full((len(study.outcomes), study.groups), specification.effect_guess or 0.0)

    def net_of_covariates() -> Tuned:
        if study.chosen.covariates is None or not (searches or method.rule_of_thumb):
            return _tuned(study, survey, method, guess)
        first = _tuned(study, survey, method._replace(rule_of_thumb=searches), guess)
        slopes = slopes_at(study, survey, first.h)
        return _tuned(study, survey_of(study, slopes), method, guess, slopes)

    if specification.effect_guess is None and searches and study.chosen.treatment is not None:
        solutions = normal_equations.solve(study, survey, net_of_covariates().h)
        guess = np.array([safe_divide(*solution.jumps) for solution in solutions])
    return net_of_covariates()


def _require_a_search_on_sums(study: LazyStudy) -> None:
    specification = study.request.specification
    reasons = {
        "kernel='optimal'": specification.method.optimal,
        "a kernel that is no polynomial": not isinstance(specification.kernel, PolynomialKernel),
        "sigma2": study.chosen.sigma2 is not None,
        "two_bandwidths with cluster": specification.method.two_bandwidths and study.clusters,
    }
    for option, applies in reasons.items():
        if applies:
            remedy = "" if specification.method.optimal else " (pass h)"
            raise NeedsRowsError(f"the engine cannot choose a bandwidth for {option}{remedy}")


def _tuned(
    study: LazyStudy, survey: Survey, method: Method, guess: Floats, slopes: Sequence[Floats] = ()
) -> Tuned:
    each = enumerate(zip(survey.cells, guess, strict=True))
    tunings = [_from_cells(study, k, cells, method, own) for k, (cells, own) in each]
    if study.clusters and method.criterion is not None:
        columns = functools.partial(_net_columns, study, slopes=slopes)
        tunings = allow_for_clusters(study, survey, tunings, guess, columns)
    return Tuned(tunings, survey)


def _from_cells(study: LazyStudy, k: int, cells: CellSums, method: Method, guess: Floats) -> Tuning:
    _, specification, M, h = study.request
    sample, M = cells.as_sample(), M[:, k].T + np.zeros(study.groups)
    levels = np.array(specification.alpha), np.array(specification.beta)
    settings = Settings(M, h[:, None] + np.zeros(study.groups), specification.sign, *levels, guess)
    kernel = TRIANGULAR if method.criterion is None else specification.kernel
    tuning = tune(sample, settings, kernel, method)
    is_from_sums = method.rule_of_thumb and not method.is_near
    if is_from_sums and np.isnan(tuning.M).any():  # an outlier may have spoilt them
        M = np.where(np.isnan(tuning.M), rule_from_rows(sample, method.order), tuning.M)
        tuning = tune(sample, settings._replace(M=M), kernel, method._replace(rule_of_thumb=False))
    if method.criterion is None:
        return tuning
    # A fit that must fail should not cost a wide window.
    narrow = np.where(sample.nearest < np.inf, sample.nearest, 0).max((0, -1))
    fails = np.isnan(tuning.M).any(0) | ~np.isfinite(tuning.h).all(0)
    return tuning._replace(h=np.where(fails, np.where(narrow > 0, narrow, 1), tuning.h))
