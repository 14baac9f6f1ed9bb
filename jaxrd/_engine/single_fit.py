"""One local polynomial fit, from checked input to a `Fit`."""

import math

import numpy as np

from jaxrd._data import ordering
from jaxrd._data.keywords import FitOptions, Span
from jaxrd._data.specification import Specification, read_bandwidths, read_bounds
from jaxrd._data.study import Study
from jaxrd._engine.choice import choose_runner, fit_seconds
from jaxrd._engine.chunks import fit_chunk, single_shape
from jaxrd._engine.correction import anderson_rubin_arguments, assess, correct, value_gaps
from jaxrd._engine.folding import Job
from jaxrd._engine.runner import Runner
from jaxrd._errors import InputError, warn
from jaxrd._methods.local.estimate import NUMBERS, Estimate, ReducedForm
from jaxrd._numerics.trees import tree_map
from jaxrd._numerics.types import Array
from jaxrd._report import verdicts, wording
from jaxrd._report.context import Context, Picture
from jaxrd._report.fit import Fit, make_fit

_NOTABLY_LONGER = 1.1


def single_job(
    study: Study,
    specification: Specification,
    M: object = None,
    h: Span | None = None,
) -> Job:
    """The study's one outcome at its one cutoff, or an error if a side is empty."""
    treated, donut = specification.treated, specification.donut
    bounds = read_bounds(M, fuzzy=study.treatment is not None)
    widths = read_bandwidths(h, sides=1 if treated is None else 2)
    rows, x = ordering.sort_rows(study.x, study.usable_rows())
    split = ordering.split_at(x, float(study.cutoffs), treated or ">=", donut)
    problem = ordering.describe_empty_side(study, x, split, donut)
    if problem and (treated is not None or not len(x)):
        raise InputError(problem)
    outcomes = ordering.gather_columns(study.outcomes.values, rows)
    places = np.zeros(1, np.intp)
    return Job(ordering.gather(study, rows, x), split, outcomes, bounds, widths[None], places)


def fit_single(study: Study, specification: Specification, chosen: FitOptions) -> Fit:
    job = single_job(study, specification, chosen.M, chosen.h)
    run = choose_runner(chosen.backend, fit_seconds(study, specification, len(job.rows.x)))
    result, numbers = _fit(run, job, specification, ("weights", "mass"))
    if numbers["status"]:
        raise InputError(verdicts.failure(numbers, result.is_treatment, study, specification))
    method, corrected = specification.method, {}
    if method.small_sample:
        numbers |= _corrected(result, numbers, specification)
    elif _may_lengthen(numbers):
        exact = result, numbers
        if study.cluster is not None:  # whose adjustment for leverage is too dear to make unasked
            asked = specification._replace(method=method._replace(small_sample=True))
            exact = _fit(Runner(), job, asked)
        numbers["inflation"], corrected = exact[1]["inflation"], _corrected(*exact, specification)
    concerns = verdicts.concerns(numbers, method, study.warnings)
    warnings = [text for text, applies in concerns.items() if applies]
    warnings += verdicts.option_concerns(method)
    if result.dropped is not None and result.dropped.any():
        warnings.append(verdicts.collinearity(study, result.dropped))
    for text in warnings:
        warn(text)

    weights = np.zeros(len(study.x))
    for rows, values in zip(job.sides(job.rows.rows), result.rows["weights"][0, 0], strict=True):
        weights[rows[: len(values)]] = values[: len(rows)]
    context = Context(
        title=wording.title(study, specification),
        alpha=specification.alpha,
        lines=wording.method_lines(study, specification)
        + wording.window_lines(study, specification, numbers),
        notes=[wording.explain_bound(study, specification, numbers)],
        warnings=study.warnings + warnings,
        outcome=study.names["y"],
        term=wording.term(study, specification),
        specification=wording.specification_line(study, specification),
        picture=_picture(study, specification, job, result),
    )
    if form := _only_form(result):
        context["reduced_form"] = anderson_rubin_arguments(form, numbers, specification)
    if corrected and _length(corrected) > _NOTABLY_LONGER * _length(numbers):
        context["corrected"] = corrected["ci_lower"], corrected["ci_upper"]
    return make_fit({**numbers, "n_dropped": study.n_dropped}, weights, context)


def _fit(
    run: Runner, job: Job, specification: Specification, wanted: tuple[str, ...] = ()
) -> tuple[Estimate, dict[str, float]]:
    result = fit_chunk(run, [job], single_shape(run, job, specification), specification, wanted)
    numbers = dict(zip(NUMBERS, result.numbers[0, 0].tolist(), strict=True))
    numbers["value_gap"] = float(value_gaps(job.outcomes)[0])
    return result, numbers | {k: float(v) for k, v in assess(numbers, specification).items()}


def _only_form(result: Estimate) -> ReducedForm | None:
    return tree_map(lambda values: values[0, 0], result.reduced_form)


def _corrected(
    result: Estimate, numbers: dict[str, float], specification: Specification
) -> dict[str, float]:
    columns = {name: np.array([value]) for name, value in numbers.items()}
    return {
        k: float(v[0]) for k, v in correct(columns, [_only_form(result)], specification).items()
    }


def _may_lengthen(numbers: dict[str, float]) -> bool:
    """Whether the corrected interval could be notably longer, judged without computing it."""
    usual = numbers["std_error"] * (
        1 if math.isnan(numbers["first_stage"]) else abs(numbers["first_stage"])
    )
    larger = numbers["inflation"] * math.sqrt(numbers["residual_variance"])
    if numbers["freedom"] == math.inf or not usual:
        return numbers["freedom"] < math.inf
    # Inverting a fuzzy design's test lengthens it too, and so does a cluster's leverage.
    slack = 4 / numbers["first_stage_f"] if numbers["first_stage_f"] else 1
    return larger / usual + 1.5 * slack + 2 / numbers["cluster_freedom"] > _NOTABLY_LONGER


def _length(numbers: dict[str, float]) -> float:
    return numbers["ci_upper"] - numbers["ci_lower"]


def plotted_sides(job: Job) -> list[dict[str, Array]]:
    """Each side's rows, as a `Picture` holds them."""
    rows = job.rows
    columns = {"x": rows.x, "y": job.outcomes[0], "weight": rows.weight}
    columns |= {"treatment": rows.treatment, "cluster": rows.cluster}
    by_side = {name: job.sides(values) for name, values in columns.items() if values is not None}
    return [dict(zip(by_side, parts, strict=True)) for parts in zip(*by_side.values(), strict=True)]


def _picture(study: Study, specification: Specification, job: Job, result: Estimate) -> Picture:
    sides = plotted_sides(job)
    for name, values in result.rows.items():
        for side, window in zip(sides, np.asarray(values)[0, 0], strict=True):
            side[name] = window[: len(side["x"])]
    return Picture(
        sides=sides,
        cutoff=job.split.cutoff,
        order=specification.method.order,
        derivative=specification.method.derivative,
        x_label=wording.axis_label(study.names, study.has_dates),
        y_label=study.names["y"],
        treatment_label=study.names["treatment"],
        per=wording.slope_unit(study, specification),
        donut=specification.donut,
        treats_left="<" in (specification.treated or ""),
        has_covariates=wording.is_adjusted(study),
    )
