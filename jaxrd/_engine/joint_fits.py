"""A band that covers many fits at once, from the correlation of their errors."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jaxrd._data.specification import Specification
from jaxrd._data.study import Study
from jaxrd._engine.correction import corrected_band
from jaxrd._engine.folding import Job, fold, number_ties
from jaxrd._engine.many_fits import score_kind
from jaxrd._engine.runner import Runner, only_fit
from jaxrd._engine.simulation import band_critical_value
from jaxrd._errors import InputError
from jaxrd._methods.inference.interval import band
from jaxrd._methods.supremum.nested_windows import NestedCovariance, nested_terms
from jaxrd._methods.supremum.scores import Scores
from jaxrd._methods.supremum.sup_t import Dependence
from jaxrd._numerics.padding import pad
from jaxrd._numerics.types import Floats, Indices
from jaxrd._report import text
from jaxrd._report.table import Band
from jaxrd._report.verdicts import rests_on_few_units

MAX_BAND_ROWS = 4096


def check_band_size(rows: int, remedy: str) -> None:
    if rows > MAX_BAND_ROWS:
        raise InputError(
            f"A band over {rows:,} rows is past the limit of {MAX_BAND_ROWS:,}. {remedy}"
        )


def new_scores(study: Study, sorted_rows: Indices, size: int) -> Scores:
    """For `size` fits. `sorted_rows` orders the input rows so that each window is a run of them."""
    if study.cluster is not None:
        return Scores(study.cluster[0].astype(np.int32), True, size)
    unit = np.zeros(len(study.x), np.int32)
    unit[sorted_rows] = np.arange(len(sorted_rows))
    return Scores(unit, False, size)


def _are_trusted(columns: Mapping[str, Floats], is_known: bool) -> NDArray[np.bool_]:
    """Chance correlations among a few residuals would narrow the band."""
    return ~rests_on_few_units(columns) | is_known


def from_scores(
    scores: Scores, study: Study, specification: Specification, columns: Mapping[str, Floats]
) -> Dependence:
    trusted = _are_trusted(columns, score_kind(study, specification) == "spreads")
    # The covariance under two ways of clustering need not be one that anything can be drawn from.
    is_two_way = study.cluster is not None and len(study.cluster) > 1
    return Dependence(scores.covariance(), trusted & (not is_two_way))


def from_moments(
    run: Runner, job: Job, specification: Specification, columns: Mapping[str, Floats]
) -> Dependence:
    """For fits of `job` that differ only in their bandwidth, and have the nested form."""
    method, count = specification.method, len(columns["estimate"])
    sample = only_fit(fold([job], 1, run.side_length(job.length)))
    if method.se == "nn":
        sample = sample._replace(ties=number_ties(sample.distance, always=False))
    h = np.array([columns["h_left"], columns["h_right"]])
    scale = 1 if sample.treatment is None else np.abs(columns["first_stage"])
    by_fit = h, columns["estimate"], columns["std_error"] * scale
    terms = run(
        nested_terms,
        sample,
        *(pad(values, run.length(count, 64, 1), np.nan) for values in by_fit),
        specification.kernel,
        method._replace(criterion=None, rule_of_thumb=False, small_sample=False),
    )
    covariance = NestedCovariance(*(values[..., :count] for values in terms))
    with np.errstate(all="ignore"):
        suits = covariance.has_unit_variance() | ~(by_fit[2] > 0)
    return Dependence(covariance, suits & _are_trusted(columns, method.se == "supplied"))


def joint_band(
    run: Runner,
    dependence: Dependence,
    columns: Mapping[str, Floats],
    specification: Specification,
    seed: int,
) -> Band:
    """It is NaN for rows that were not fitted."""
    critical = np.nan
    if not np.isnan(columns["estimate"]).all():
        critical = band_critical_value(run, dependence, specification.alpha, seed)
    if specification.method.small_sample and specification.method.se != "supplied":
        return Band(*corrected_band(columns, critical), critical)
    lower, upper = band(columns["estimate"], columns["std_error"], columns["max_bias"], critical)
    return Band(lower, upper, critical)


def explain_band(alpha: float, critical_value: float, over: str) -> str:
    return (
        f"The band covers {over} at once with probability {text.level(alpha)}. It is the estimate "
        f"± (worst-case bias + {critical_value:.3f} standard errors)."
    )
