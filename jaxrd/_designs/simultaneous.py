"""A band that covers many fits at once, from the correlation of their errors."""

import numpy as np

from jaxrd._data.specification import Specification
from jaxrd._data.study import Study
from jaxrd._designs.linear import Band
from jaxrd._engine.runner import Runner
from jaxrd._engine.simulation import band_critical_value
from jaxrd._errors import InputError
from jaxrd._methods.inference.interval import band
from jaxrd._methods.inference.linear_estimate import LinearEstimate
from jaxrd._methods.inference.small_sample import corrected_band
from jaxrd._methods.supremum.sup_t import Dependence, Scores
from jaxrd._numerics.types import Flags, Indices
from jaxrd._report.verdicts import DOMINANT_SHARE, HIGH_LEVERAGE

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


def are_trusted(linear: LinearEstimate, is_known: bool) -> Flags:
    """Which fits have enough rows and clusters. Chance correlations would narrow the band."""
    cautions = linear.cautions
    by_row = np.where(cautions.row_share > 0, cautions.row_share, linear.leverage)
    return ~((by_row > HIGH_LEVERAGE) | (cautions.cluster_share > DOMINANT_SHARE)) | is_known


def from_scores(scores: Scores, linear: LinearEstimate, study: Study, is_known: bool) -> Dependence:
    # The covariance under two ways of clustering need not be one that anything can be drawn from.
    is_two_way = study.cluster is not None and len(study.cluster) > 1
    return Dependence(scores.covariance(), are_trusted(linear, is_known) & (not is_two_way))


@np.errstate(all="ignore")
def joint_band(
    run: Runner,
    dependence: Dependence,
    linear: LinearEstimate,
    specification: Specification,
    seed: int,
) -> Band:
    """`estimate ± (max_bias + c * std_error)`, with `c` the quantile of the largest `|t|`."""
    critical = np.nan
    if not np.isnan(linear.estimate).all():
        critical = band_critical_value(run, dependence, specification.alpha, seed)
    if specification.method.corrects:
        return Band(*corrected_band(linear, critical), critical)
    return Band(*band(linear.estimate, linear.std_error, linear.max_bias, critical), critical)
