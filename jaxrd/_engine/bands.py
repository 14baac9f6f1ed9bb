"""A band that covers many fits at once, from the correlation of their errors."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from jaxrd._data.columns import Floats
from jaxrd._data.specification import Specification
from jaxrd._engine.compilation import compiled
from jaxrd._engine.folding import Job, fold, number_ties
from jaxrd._engine.padding import bucket, pad
from jaxrd._engine.scores import Scores
from jaxrd._engine.simulation import sup_t_critical_value
from jaxrd._errors import InputError
from jaxrd._methods.inference.interval import band
from jaxrd._methods.local.problem import Method
from jaxrd._methods.supremum.nested_windows import nested_covariance
from jaxrd._report import text
from jaxrd._report.verdicts import rests_on_few_units

MAX_BAND_ROWS = 4096

_nested_covariance = compiled(nested_covariance, "method")


def check_band_size(rows: int, remedy: str) -> None:
    if rows > MAX_BAND_ROWS:
        raise InputError(
            f"A band over {rows:,} rows is past the limit of {MAX_BAND_ROWS:,}. {remedy}"
        )


class Dependence(NamedTuple):
    """How the errors of a table's rows move together. Rows that were not fitted have zeros."""

    covariance: Floats
    trusted: NDArray[np.bool_]


def _are_trusted(columns: Mapping[str, Any], is_known: bool) -> NDArray[np.bool_]:
    """Chance correlations among a few residuals would narrow the band."""
    return ~rests_on_few_units(columns) | is_known


def from_scores(scores: Scores, columns: Mapping[str, Any]) -> Dependence:
    return Dependence(scores.covariance(), _are_trusted(columns, scores.kind == "spreads"))


def from_moments(job: Job, specification: Specification, columns: Mapping[str, Any]) -> Dependence:
    """For fits of `job` that differ only in their bandwidth, and have the nested form."""
    method, count = specification.method, len(columns["estimate"])
    sample = jax.tree.map(lambda values: values[0], fold([job], 1, bucket(job.length)))
    sample = sample._replace(outcome=sample.outcome[0])
    ties = number_ties(np.asarray(sample.distance), always=False) if method.se == "nn" else None
    h = np.array([columns["h_left"], columns["h_right"]])
    scale = 1 if sample.treatment is None else np.abs(columns["first_stage"])
    by_fit = h, columns["estimate"], columns["std_error"] * scale
    covariance, suits = _nested_covariance(
        sample,
        ties,
        *(pad(values, bucket(count, 64, 1), np.nan) for values in by_fit),
        specification.kernel,
        method=Method(method.order, se=method.se, neighbors=method.neighbors),
    )
    trusted = suits[:count] & _are_trusted(columns, method.se == "supplied")
    return Dependence(covariance[:count, :count], trusted)


def joint_band(
    dependence: Dependence, columns: Mapping[str, Any], alpha: float, seed: int, mesh: Mesh | None
) -> dict[str, Any]:
    """`FitTable`'s band fields. They are NaN for rows that were not fitted."""
    covariance, trusted = dependence
    critical = np.nan
    if not np.isnan(columns["estimate"]).all():
        critical = sup_t_critical_value(
            covariance, alpha=alpha, seed=seed, trusted=trusted, mesh=mesh
        )
    lower, upper = band(columns["estimate"], columns["std_error"], columns["max_bias"], critical)
    return {"band_lower": lower, "band_upper": upper, "band_critical_value": float(critical)}


def explain_band(alpha: float, critical_value: float, over: str) -> str:
    return (
        f"The band covers {over} at once with probability {text.level(alpha)}. It is the estimate "
        f"± (worst-case bias + {critical_value:.3f} standard errors)."
    )
