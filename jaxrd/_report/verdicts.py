"""Status codes and diagnostics, as errors and warnings that name a remedy."""

import functools
import math
import operator
from collections.abc import Mapping, Sequence

import numpy as np

from jaxrd._data.specification import Specification
from jaxrd._data.study import Study
from jaxrd._data.traps import REMEDY_FOR_REPEATS
from jaxrd._errors import InputError, warn
from jaxrd._methods.local.cautions import Cautions
from jaxrd._methods.local.problem import Method, Status
from jaxrd._methods.smoothness.rule_of_thumb import EXTRA_DEGREES
from jaxrd._numerics.types import Array, Flags, Floats

HIGH_LEVERAGE = 0.1
FEW_CLUSTERS = 20
WEAK_FIRST_STAGE = 10.0
DOMINANT_SHARE = 0.2
MANY_COVARIATES = 0.05
LARGE_INFLATION = 1.2
FEW_DEGREES = 4

_CONCERNS = {
    "leverage": (
        f"Leverage is above {HIGH_LEVERAGE}: a few rows drive the estimate, so the normal "
        "approximation may be poor. Use a larger bandwidth h, check that M is not too large, or "
        "pass small_sample=True."
    ),
    "constant": (
        "The standard error is 0 because the outcome is constant, or fitted exactly, in the "
        "window. The interval is the estimate ± max_bias. Check the outcome, or use a larger h. "
        "For a rare event, pass small_sample=True."
    ),
    "weak": (
        f"The first stage is weak: its F statistic net of bias is below {WEAK_FIRST_STAGE:g}, or "
        "its worst-case bias is over a quarter of it. The interval may undercover. "
        "Report the Anderson-Rubin set instead: Fit.anderson_rubin()."
    ),
    "rows": (
        "A few heavily weighted rows dominate the window, so the estimated standard error may be "
        "too small. Pass small_sample=True or their variances as sigma2, or use a larger h."
    ),
    "dominant": (
        f"One cluster carries over {DOMINANT_SHARE:.0%} of the window, so the standard error "
        "may be too small. Pass small_sample=True, or cluster at a finer level if that is valid."
    ),
    "covariates": (
        f"There is more than one covariate for every {1 / MANY_COVARIATES:.0f} rows in the window, "
        "so the standard error may be too small. Pass small_sample=True, or use fewer covariates."
    ),
    "clusters": (
        f"A side of the window has few clusters (under {FEW_CLUSTERS}), so the standard error may "
        "be too small. Pass small_sample=True, use a larger bandwidth h, or cluster at a finer "
        "level if that is valid."
    ),
    "inflation": (
        "The standard error is unreliable, because the outcome is skewed or rare, or few rows or "
        "clusters carry it. The interval may undercover. Pass small_sample=True."
    ),
    "freedom": (
        f"The standard error has under {FEW_DEGREES} degrees of freedom, so even the small-sample "
        "interval may undercover. Use a larger bandwidth h, or finer clusters if that is valid."
    ),
    "unbounded": (
        "The interval is unbounded, because the data cannot rule out a first stage of 0. "
        "Fit.anderson_rubin() gives the effects that it still excludes, if there are any."
    ),
}


def _covariate_names(study: Study, chosen: Array | None) -> str:
    assert chosen is not None
    known = [*(study.covariates.names if study.covariates else []), study.names.get("absorbed")]
    names = [repr(known[k]) for k in np.flatnonzero(chosen).tolist()]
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
        part = "change of slope at" if specification.method.derivative else "side of"
        return (
            f"covariates {_covariate_names(study, is_treatment)}: collinear with the treatment "
            f"(the {part} the cutoff) within {h}, so the effect is not identified. Leave out "
            "covariates that the cutoff determines. If it does so only this close to the cutoff, "
            "as for the month in a series of days, pass a larger h."
        )
    if status == Status.NO_FIRST_STAGE:
        change = "change slope" if specification.method.derivative else "jump"
        also = ", or it is collinear with the covariates" * bool(study.covariates or study.absorbed)
        return (
            f"There is no first stage: the treatment ({treatment}) does not {change} at the cutoff "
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


def _has_repeats(issued: Sequence[str]) -> bool:
    """Whether a warning has blamed repeated rows, which also explain a standard error of 0."""
    return any(text.endswith(REMEDY_FOR_REPEATS) for text in issued)


def concerns(
    numbers: Mapping[str, Array], method: Method, issued: Sequence[str] = ()
) -> dict[str, Array]:
    """Each warning's text, and for which of the fits it applies. One cause gets one warning."""
    numbers = {**Cautions()._asdict(), "inflation": 1.0, **numbers}
    leverage, clusters = numbers["leverage"], numbers["fewest_clusters"]
    is_known, is_constant = method.se == "supplied", numbers["std_error"] == 0
    is_constant &= not _has_repeats(issued)
    if method.small_sample and not is_known:
        applies = {
            "freedom": numbers["freedom"] < FEW_DEGREES,
            "constant": is_constant & (numbers["value_gap"] == 0),
            "unbounded": numbers["ci_upper"] - numbers["ci_lower"] == math.inf,
        }
        return {_CONCERNS[name]: flags for name, flags in applies.items()}
    applies = {
        "leverage": leverage > HIGH_LEVERAGE,
        "rows": (numbers["row_share"] > DOMINANT_SHARE)
        & (leverage <= HIGH_LEVERAGE)
        & (not is_known),
        "constant": is_constant,
        "clusters": clusters < FEW_CLUSTERS,
        "dominant": (numbers["cluster_share"] > DOMINANT_SHARE) & (clusters >= FEW_CLUSTERS),
        "covariates": numbers["covariates_per_row"] > MANY_COVARIATES,
    }
    is_explained = functools.reduce(operator.or_, applies.values())
    applies["inflation"] = (numbers["inflation"] > LARGE_INFLATION) & np.logical_not(is_explained)
    applies["weak"] = numbers["first_stage_f"] < WEAK_FIRST_STAGE
    return {_CONCERNS[name]: flags for name, flags in applies.items()}


def option_concerns(method: Method) -> list[str]:
    """Warnings that follow from the options alone."""
    if not (method.rule_of_thumb and method.order == method.derivative == 1):
        return []
    return [
        "For a kink at order=1 the rule of thumb for M is unreliable: in simulations its interval "
        "covered as little as 36% of the time. Pass M, or use order=2."
    ]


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


def weight_concerns(
    numbers: Mapping[str, float], remedy: str, issued: Sequence[str] = ()
) -> list[str]:
    """The warnings of a method with no small-sample form. `remedy` is that for high leverage."""
    warnings = []
    if numbers["leverage"] > HIGH_LEVERAGE:
        warnings.append(
            f"Leverage is above {HIGH_LEVERAGE}: a few rows drive the estimate, so the normal "
            f"approximation may be poor. {remedy}"
        )
    if numbers["std_error"] == 0 and not _has_repeats(issued):
        warnings.append(
            "The standard error is 0 because the outcome is constant, or fitted exactly, in the "
            "rows used. The interval allows only for the bias. Check the outcome."
        )
    if numbers.get("fewest_clusters", math.inf) < FEW_CLUSTERS:
        warnings.append(
            f"The estimate rests on few clusters (under {FEW_CLUSTERS}), so the standard error may "
            "be too small. Cluster at a finer level if that is valid."
        )
    elif numbers.get("cluster_share", 0) > DOMINANT_SHARE:
        warnings.append(
            f"One cluster carries over {DOMINANT_SHARE:.0%} of the estimate, so the standard error "
            "may be too small. Cluster at a finer level if that is valid."
        )
    return warnings


def warn_of_concerns(numbers: Mapping[str, float], bound: str, issued: list[str]) -> list[str]:
    """Issue those of optimal weights, and add them to `issued`. `bound` names the option."""
    warnings = weight_concerns(numbers, f"Check that {bound} is not too large.", issued)
    for text in warnings:
        warn(text)
    return issued + warnings
