"""The small-sample correction of finished fits: how much it matters, and applying it."""

import statistics
from collections.abc import Mapping, Sequence

import numpy as np

from jaxrd._data.specification import Specification
from jaxrd._methods.inference.interval import band
from jaxrd._methods.inference.small_sample import (
    Corrected,
    corrected_std_errors,
    fuzzy_limits,
    inflated_covariances,
    sharp_limits,
    with_floor,
)
from jaxrd._methods.local.estimate import ReducedForm
from jaxrd._methods.variance.leverage_adjusted import Spread
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.types import Array, Flags, Floats

_PROBED_ROWS = 16


def value_gaps(outcomes: Floats) -> Floats:
    """For each of (fits, rows), the distance between its values if it has only two, or else 0."""

    def gaps(values: Floats) -> tuple[Floats, Flags]:
        low, high = values.min(1, keepdims=True), values.max(1, keepdims=True)
        return (high - low)[:, 0], ((values == low) | (values == high)).all(1)

    result, probed = np.zeros(len(outcomes)), outcomes[:, :_PROBED_ROWS]
    if len(outcomes) == 1 and len(set(probed[0].tolist())) > 2:  # the usual case, which is quicker
        return result
    _, candidates = gaps(probed)
    if candidates.any():
        result[candidates] = np.multiply(*gaps(outcomes[candidates]))
    return result


def spread_of(numbers: Mapping[str, Array]) -> Spread:
    return Spread(*(numbers[name] for name in Spread._fields))


@np.errstate(all="ignore")
def assess(numbers: Mapping[str, Array], specification: Specification) -> dict[str, Array]:
    """`inflation`, the larger corrected standard error over the plain one, and `freedom`."""
    spread = with_floor(spread_of(numbers), numbers["value_gap"])
    if specification.method.se == "supplied":  # known variances need no correction
        return {
            "inflation": np.ones_like(spread.skew),
            "freedom": np.full_like(spread.skew, np.inf),
        }
    largest = np.maximum(
        *corrected_std_errors(spread, _two_sided(specification.alpha), roughly=True)
    )
    return {
        "inflation": np.where(
            numbers["std_error"] > 0, largest / np.sqrt(spread.residual_variance), 1
        ),
        "freedom": np.minimum(spread.row_freedom, spread.cluster_freedom),
    }


def _two_sided(alpha: float) -> float:
    return -statistics.NormalDist().inv_cdf(alpha / 2)


@np.errstate(all="ignore")
def correct(
    numbers: Mapping[str, Array], forms: Sequence[ReducedForm | None], specification: Specification
) -> dict[str, Array]:
    """The changed fields of several fits. `forms` has the reduced form of each, if it is fuzzy."""
    if specification.method.se == "supplied":
        return {}
    spread, gaps, alpha = spread_of(numbers), numbers["value_gap"], specification.alpha
    if not any(forms):
        limits = sharp_limits(
            numbers["estimate"], numbers["max_bias"], with_floor(spread, gaps), alpha
        )
    else:
        rows = zip(forms, map(Spread._make, np.transpose(spread)), gaps, strict=True)
        blank = [np.nan] * len(Corrected._fields)
        limits = Corrected(
            *np.transpose(
                [fuzzy_limits(form, own, gap, alpha) if form else blank for form, own, gap in rows]
            )
        )
    half = (limits.ci_upper - limits.ci_lower) / 2
    return {**limits._asdict(), "critical_value": safe_divide(half, numbers["std_error"], np.inf)}


@np.errstate(all="ignore")
def corrected_band(numbers: Mapping[str, Floats], critical_value: float) -> tuple[Floats, Floats]:
    """A band whose standard errors are corrected for a limit `critical_value` of them away."""
    spread, stage = with_floor(spread_of(numbers), numbers["value_gap"]), numbers["first_stage"]
    stage = np.where(np.isnan(stage), 1, stage)
    errors = corrected_std_errors(
        spread._replace(skew=spread.skew * np.sign(stage)), critical_value
    )
    bands = [
        band(numbers["estimate"], s / abs(stage), numbers["max_bias"], critical_value)
        for s in errors
    ]
    return bands[0][0], bands[1][1]


def anderson_rubin_arguments(
    form: ReducedForm, numbers: Mapping[str, float], specification: Specification
) -> dict[str, Floats]:
    """What a fuzzy `Fit` keeps for its confidence set, which is corrected if its interval is."""
    kept = {"jumps": form.jumps, "covariance": form.covariance, "max_bias": form.max_bias}
    if specification.method.small_sample and specification.method.se != "supplied":
        spread, z = spread_of(numbers), _two_sided(specification.alpha)
        kept["covariance"] = inflated_covariances(form, spread, numbers["value_gap"], z)
        kept["skew"] = spread.skew
    return {name: np.array(value) for name, value in kept.items()}
