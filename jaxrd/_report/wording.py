"""How a local polynomial analysis is described to its reader."""

import math
from collections.abc import Mapping

import numpy as np

from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import Columns
from jaxrd._data.specification import Specification
from jaxrd._data.study import Study
from jaxrd._methods.minimax.remainders import largest_remainder
from jaxrd._methods.smoothness.rule_of_thumb import EXTRA_DEGREES
from jaxrd._numerics.types import Floats, Indices
from jaxrd._report.context import TableContext
from jaxrd._report.text import listed, number

Lines = list[tuple[str, str]]

_DEGREES = ("constant", "linear", "quadratic", "cubic", "quartic", "quintic")
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")
_MOST_STANDARDIZED = 50  # outcomes: more have no labels in a plot, and are slow to read again
_CLASSES = {"holder": "Hölder", "taylor": "Taylor"}
MAIN_BOUND = "M is that of the main fit."
THIN_BREAKDOWN = "The breakdown value rests on a fit of"
CRITERIA = {
    "mse": "minimises worst-case mean squared error",
    "flci": "minimises the interval's length",
    "oci": "minimises the one-sided interval's excess length",
    None: "as given",
}


def title(study: Study, specification: Specification) -> str:
    names = study.names
    place = f"at {names['x']} = {names['cutoff']}"
    if specification.treated is None:
        return f"Honest interval for the mean of {names['y']} {place}"
    is_kink = specification.method.derivative
    design = "regression kink" if is_kink else "regression discontinuity"
    if study.treatment is None:
        effect = "change in the slope of" if is_kink else "effect on"
        return f"Sharp {design}: {effect} {names['y']} {place}"
    return f"Fuzzy {design}: effect of {names['treatment']} on {names['y']} {place}"


def axis_label(names: Mapping[str, str], has_dates: bool) -> str:
    return f"{names['x']} (days from {names['cutoff']})" if has_dates else names["x"]


def variance_source(se: str, neighbors: int, cluster: Indices | None = None) -> str:
    if se == "nn":
        return f"{neighbors} nearest neighbour{'s' * (neighbors > 1)}"
    if se == "supplied":
        return "supplied for each row"
    if cluster is None:
        return "Eicker-Huber-White"
    return "cluster-robust" + ", two-way" * (len(cluster) > 1)


def method_lines(study: Study, specification: Specification) -> Lines:
    """The choices that hold for every fit of a call."""
    method, lines = specification.method, []
    if specification.treated is not None:
        cutoff = study.names["cutoff"] if study.cutoffs.size == 1 else "the cutoff"
        label = "Treated" if study.treatment is None else "Assigned"
        lines.append((label, f"{study.names['x']} {specification.treated} {cutoff}"))
    extras = [f"local {_DEGREES[method.order]}", f"{specification.kernel_name} kernel"]
    if study.covariates is not None:
        count = len(study.covariates.names)
        extras.append(f"{count} covariate{'s' * (count > 1)}")
    if study.absorbed is not None:
        extras.append(f"fixed effects of {study.names['absorbed']}")
    if study.weight is not None:
        extras.append("survey weights" if method.is_survey else "weighted")
    if specification.donut:
        extras.append(f"donut of {specification.donut:g}")
    variance = variance_source(method.se, method.neighbors, study.cluster)
    if method.small_sample and method.se != "supplied":
        variance += "; interval corrected for a small sample"
    if method.derivative:
        changed = study.names["y" if study.treatment is None else "treatment"]
        label = "Estimate" if study.treatment is None else "First stage"
        lines.append((f"{label} in", f"{changed}{per_unit(study)}, treated slope less untreated"))
    return [*lines, ("Fit", ", ".join(extras)), ("Variance", variance), *study.notes]


def is_adjusted(study: Study) -> bool:
    return study.covariates is not None or study.absorbed is not None


def per_unit(study: Study) -> str:
    return " per day" if study.has_dates else f" per unit of {study.names['x']}"


def slope_unit(study: Study, specification: Specification) -> str:
    return per_unit(study) * specification.method.derivative


def term(study: Study, specification: Specification) -> str:
    """What is estimated. A fuzzy kink's ratio of slopes is an effect again."""
    if specification.treated is None:
        return "Mean"
    if study.treatment is not None:
        return f"Effect of {study.names['treatment']}"
    return "Change of slope" if specification.method.derivative else "Effect"


def specification_line(study: Study, specification: Specification) -> str:
    """Every choice that tells one fit of an outcome from another, but for `M` and `h`."""
    method, names = specification.method, study.names
    lines = dict(method_lines(study, specification))
    where = lines.get("Treated") or lines.get("Assigned") or f"{names['x']} = {names['cutoff']}"
    design = "sharp" if study.treatment is None else f"fuzzy in {names['treatment']}"
    design = "mean" if specification.treated is None else design + ", kink" * method.derivative
    fit = lines["Fit"]
    if study.covariates is not None:
        fit += f"; adjusted for {listed([str(name) for name in study.covariates.names])}"
    bound = f"{_CLASSES[method.smoothness]} class" + ", M by rule of thumb" * method.rule_of_thumb
    bandwidth = f"bandwidth {CRITERIA[method.criterion]}"
    level = f"alpha {specification.alpha:g}"
    return "; ".join([design, where, fit, bound, bandwidth, lines["Variance"], level])


def window_lines(study: Study, specification: Specification, numbers: Mapping[str, float]) -> Lines:
    left, right = numbers["h_left"], numbers["h_right"]
    h = number(left) if left == right else f"{number(left)} left, {number(right)} right"
    how = CRITERIA[specification.method.criterion]
    rows = (
        f"{numbers['n_left']:,.0f} left and {numbers['n_right']:,.0f} right "
        f"({numbers['effective_n']:,.0f} effective)"
    )
    return [("Bandwidth", f"{h}{' days' * study.has_dates} ({how})"), ("Rows used", rows)]


def bound_source(specification: Specification) -> str:
    if not specification.method.rule_of_thumb:
        return "M is your choice: the data cannot confirm it, so report a range of values."
    return (
        f"M comes from the rule of thumb, a global polynomial of degree "
        f"{specification.method.order + EXTRA_DEGREES}. The interval is honest only if the mean is "
        "no rougher nearby than that fit; pass M to state your own bound."
    )


def explain_bound(study: Study, specification: Specification, numbers: Mapping[str, float]) -> str:
    """What `M` allows, in the data's units, and where it came from."""
    order, M = specification.method.order, numbers["M"]
    mean = f"the mean of {study.names['y']}" + " (net of covariates)" * is_adjusted(study)
    place = "the point" if specification.treated is None else "the cutoff"
    shape = ("its level", "its tangent line", f"its degree-{order} expansion")[min(order, 2)]
    if specification.method.smoothness == "taylor":
        text = (
            f"M = {number(M)} (Taylor class): at a distance d from {place}, {mean} is within "
            f"{number(largest_remainder(M, 1, order))} × d^{order + 1} of {shape} there."
        )
    else:
        what = ("it", "its slope", f"its {_ORDINALS[order - 1]} derivative")[min(order, 2)]
        text = (
            f"M = {number(M)} (Hölder class) bounds the {_ORDINALS[order]} derivative of {mean}: "
            f"{what} changes by at most {number(M)}{per_unit(study)}."
        )
    h = max(numbers["h_left"], numbers["h_right"])
    if M == 0:
        text += " That rules out any bias, so the interval is the conventional one."
    elif h < 1e40:
        gap = largest_remainder(M, h, order)
        text += f" One bandwidth from {place}, it can be {gap:.3g} away from {shape} at most."
    if study.treatment is not None:
        text += (
            f" The same bound for {study.names['treatment']} is {number(numbers['M_treatment'])}."
        )
    return f"{text} {bound_source(specification)}"


def table_context(
    study: Study, specification: Specification, varies: str, warnings: list[str]
) -> TableContext:
    """The description of a table in which `varies` changes from row to row."""
    method, lines = specification.method, method_lines(study, specification)
    heading = f"{title(study, specification)}, by {'M' if varies == 'M' else 'bandwidth'}"
    if varies == "fit":
        design = "Sharp" if study.treatment is None else "Fuzzy"
        outcomes = study.outcomes.names
        on = study.names["y"] if len(outcomes) == 1 else f"{len(outcomes):,} outcomes"
        kind, effects = "discontinuities", "effects on"
        if method.derivative:
            kind, effects = "kinks", "changes in the slope of" if design == "Sharp" else effects
        heading = f"{design} regression {kind} in {study.names['x']}: {effects} {on}"
    if varies != "h":
        lines.append(("Bandwidth", CRITERIA[method.criterion]))
    kind = _CLASSES[method.smoothness]
    bound = (
        f"M bounds the {_ORDINALS[method.order]} derivative of the outcome's mean ({kind} class)."
    )
    context = TableContext(
        title=heading,
        alpha=specification.alpha,
        varies=varies,
        null=0.0,
        lines=lines,
        notes=[bound if varies == "M" else f"{bound} {bound_source(specification)}"],
        warnings=study.warnings + warnings,
        specification=specification_line(study, specification),
        quantity=term(study, specification),
        per=slope_unit(study, specification) if study.treatment is None else "",
    )
    if varies == "fit" and len(study.outcomes.names) <= _MOST_STANDARDIZED:
        context["outcome_sd"] = np.array([_sd(study, y) for y in study.outcomes.values.T])
    return context


def _sd(study: Study, outcome: Floats) -> float:
    """Over the rows that have it and everything else."""
    known = ~np.isnan(outcome) if study.missing is None else ~(np.isnan(outcome) | study.missing)
    y, weight = outcome[known], None if study.weight is None else study.weight[known]
    if not len(y) or (weight is not None and not weight.any()):
        return math.nan
    with np.errstate(over="ignore"):
        return math.sqrt(np.average((y - np.average(y, weights=weight)) ** 2, weights=weight))


def group_heading(by: Columns, study: Study) -> str:
    """What the caller's table calls the columns `by`, or nothing."""
    parts = getattr(by, "column_names", getattr(by, "columns", [by]))
    if isinstance(by, list | tuple) and len(by) != len(study.x):
        parts = by
    names = [Inputs().label(part, "") for part in parts]
    return ", ".join(names) if all(names) else ""


def explain_breakdown(breakdown: float, null: float, M_treatment: float | None = None) -> str:
    """`M_treatment` is a fuzzy design's bound for the treatment at the breakdown value."""
    given = "" if M_treatment is None else f" with the treatment's bound at {number(M_treatment)}"
    if breakdown == 0 and M_treatment:
        return f"Breakdown value: 0. Even at M = 0 the interval holds {null:g}{given}."
    if breakdown == 0:
        return f"Breakdown value: 0. Even the conventional interval (M = 0) holds {null:g}."
    if breakdown == math.inf:
        return f"Breakdown value: none. No M makes the interval hold {null:g}{given}."
    found = f"Breakdown value: the interval excludes {null:g} for M below {number(breakdown)}."
    return f"{found} It first holds {null:g} there{given}." if given else found
