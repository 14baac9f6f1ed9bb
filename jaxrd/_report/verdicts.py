"""Status codes and diagnostics, as errors and warnings that name a remedy."""

import math
from collections.abc import Mapping

import numpy as np

from jaxrd._data.specification import Specification
from jaxrd._data.study import Study
from jaxrd._errors import InputError, warn
from jaxrd._methods.local.cautions import Cautions
from jaxrd._methods.local.problem import Status
from jaxrd._methods.smoothness.rule_of_thumb import EXTRA_DEGREES
from jaxrd._numerics.types import Array, Flags, Floats, Scalar

HIGH_LEVERAGE = 0.1
FEW_CLUSTERS = 20
WEAK_FIRST_STAGE = 10.0
DOMINANT_SHARE = 0.2
MANY_COVARIATES = 0.05

_CONCERNS = {
    "leverage": (
        f"Leverage is above {HIGH_LEVERAGE}: a few rows drive the estimate, so the normal "
        "approximation may be poor. Use a larger bandwidth h, or check that M is not too large."
    ),
    "constant": (
        "The standard error is 0 because the outcome is constant, or fitted exactly, in the "
        "window. The interval is the estimate ± max_bias. Check the outcome, or use a larger h."
    ),
    "weak": (
        f"The first stage is weak: its F statistic net of bias is below {WEAK_FIRST_STAGE:g}, or "
        "its worst-case bias is over a quarter of it. The interval may undercover. "
        "Report the Anderson-Rubin set instead: Fit.anderson_rubin()."
    ),
    "rows": (
        "A few heavily weighted rows dominate the window, so the estimated standard error may be "
        "too small. Pass their variances as sigma2, or use a larger bandwidth h."
    ),
    "dominant": (
        f"One cluster carries over {DOMINANT_SHARE:.0%} of the window, so the standard error "
        "may be too small. Cluster at a finer level if that is valid, or report the fit without it."
    ),
    "covariates": (
        f"There is more than one covariate for every {1 / MANY_COVARIATES:.0f} rows in the window, "
        "so the standard error may be too small. Use fewer covariates or a larger bandwidth h."
    ),
    "clusters": (
        f"A side of the window has few clusters (under {FEW_CLUSTERS}), so the standard error may "
        "be too small. Use a larger bandwidth h, or cluster at a finer level if that is valid."
    ),
}


def _covariate_names(study: Study, chosen: Array | None) -> str:
    assert study.covariates is not None
    assert chosen is not None
    names = [repr(study.covariates.names[k]) for k in np.flatnonzero(chosen).tolist()]
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")


def failure(
    numbers: Mapping[str, float],
    is_treatment: Array | None,
    study: Study,
    specification: Specification,
) -> str:
    """Why a fit whose status is not OK failed, and what to do."""
    status, order = Status(int(numbers["status"])), specification.method.order
    x, treatment = study.names["x"], study.names["treatment"]
    where = "near the point" if specification.treated is None else "on a side of the cutoff"
    left, right = numbers["h_left"], numbers["h_right"]
    h = f"h={left:.6g}" if left == right else f"h=({left:.6g}, {right:.6g})"
    searched = specification.method.criterion is not None
    if status == Status.TOO_FEW_VALUES:
        inside, remedy = ("", "more data") if searched else (f" inside {h}", "a larger h")
        return (
            f"{x} has too few distinct values{inside} {where}: order={order} needs {order + 1}. "
            f"Use {remedy}{' or a lower order' if order else ''}."
        )
    if math.isnan(numbers["M"]):
        return (
            f"{x} has too few distinct values {where} for the rule of thumb (M=None), which needs "
            f"{order + EXTRA_DEGREES + 1} at order={order}; or it has an extreme outlier. Pass M."
        )
    if status == Status.NOT_CONVERGED:
        return (
            f"The solver for kernel='optimal' did not converge at M={numbers['M']:.6g}. "
            "Use kernel='triangular', which is nearly as efficient."
        )
    if status == Status.COVARIATE_IS_TREATMENT:
        return (
            f"covariates {_covariate_names(study, is_treatment)}: collinear with the treatment "
            "(the side of the cutoff) in the window, so the effect is not identified. "
            "Leave out covariates that the cutoff determines."
        )
    if status == Status.NO_FIRST_STAGE:
        also = ", or it is collinear with the covariates" if study.covariates is not None else ""
        return (
            f"There is no first stage: the treatment ({treatment}) does not jump at the cutoff "
            f"within {h}{also}. Check treatment and cutoff, or leave out treatment for the "
            "effect of crossing the cutoff."
        )
    if status == Status.ONE_CLUSTER:
        return (
            f"cluster has only one cluster {where} within {h}, so the variance cannot be "
            "estimated. Use a larger h, finer clusters, or no cluster."
        )
    if status == Status.ILL_CONDITIONED:
        return (
            f"The distinct values of {x} that the kernel weights inside {h} are too few or too "
            f"close together for order={order}. Use a larger h or a lower order."
        )
    return (
        f"The interval overflows. Rescale {x} and the outcome to moderate sizes, and M with them."
    )


def concerns(numbers: Mapping[str, Scalar], se: str = "nn") -> dict[str, Array]:
    """Each warning's text, and for which of the fits it applies."""
    numbers = {**Cautions()._asdict(), **numbers}
    leverage, clusters = numbers["leverage"], numbers["fewest_clusters"]
    applies = {
        "leverage": leverage > HIGH_LEVERAGE,
        "rows": (numbers["row_share"] > DOMINANT_SHARE)
        & (leverage <= HIGH_LEVERAGE)
        & (se != "supplied"),
        "constant": numbers["std_error"] == 0,
        "clusters": clusters < FEW_CLUSTERS,
        "dominant": (numbers["cluster_share"] > DOMINANT_SHARE) & (clusters >= FEW_CLUSTERS),
        "covariates": numbers["covariates_per_row"] > MANY_COVARIATES,
        "weak": numbers["first_stage_f"] < WEAK_FIRST_STAGE,
    }
    return {_CONCERNS[name]: flags for name, flags in applies.items()}


def rests_on_few_units(numbers: Mapping[str, Floats]) -> Flags:
    """Which fits have too few rows or clusters to estimate a correlation from."""
    by_row = np.where(numbers["row_share"] > 0, numbers["row_share"], numbers["leverage"])
    return (by_row > HIGH_LEVERAGE) | (numbers["cluster_share"] > DOMINANT_SHARE)


def collinearity(study: Study, dropped: Array) -> str:
    return (
        f"Collinear covariates were dropped: {_covariate_names(study, dropped)}. In the window "
        f"they are constant, or combinations of {study.names['x']} and earlier covariates. "
        "Leave them out to silence this."
    )


def unsolved(bound: str) -> InputError:
    """The error for a search that did not converge. `bound` names the option and its value."""
    return InputError(
        f"The search for the optimal weights did not converge, or overflowed, at {bound}. "
        "Rescale the data to moderate sizes, and the bound with them."
    )


def warn_of_concerns(numbers: Mapping[str, float], bound: str) -> list[str]:
    """Issue and return the warnings of weights that have no bandwidth to widen.

    `bound` names the smoothness option.
    """
    warnings = []
    if numbers["leverage"] > HIGH_LEVERAGE:
        warnings.append(
            f"Leverage is above {HIGH_LEVERAGE}: a few rows drive the estimate, so the normal "
            f"approximation may be poor. Check that {bound} is not too large."
        )
    if numbers["std_error"] == 0:
        warnings.append(
            "The standard error is 0 because the outcome is constant, or fitted exactly, in the "
            "rows used. The interval allows only for the bias. Check the outcome."
        )
    for text in warnings:
        warn(text)
    return warnings
