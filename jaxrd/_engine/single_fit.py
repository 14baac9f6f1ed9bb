"""One local polynomial fit, from checked input to a `Fit`."""

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._data import ordering
from jaxrd._data.keywords import FitOptions, Span
from jaxrd._data.specification import Specification, read_bandwidths, read_bounds
from jaxrd._data.study import Study
from jaxrd._engine.choice import choose_runner, fit_seconds
from jaxrd._engine.chunks import fit_chunk, single_shape
from jaxrd._engine.folding import Job
from jaxrd._errors import InputError, warn
from jaxrd._methods.local.estimate import NUMBERS, Estimate
from jaxrd._report import verdicts, wording
from jaxrd._report.context import Context, Picture
from jaxrd._report.fit import Fit, make_fit


def single_job(
    study: Study,
    specification: Specification,
    M: ArrayLike | None = None,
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
    shape = single_shape(run, job, specification)
    result = fit_chunk(run, [job], shape, specification, ("weights", "mass"))
    numbers = dict(zip(NUMBERS, result.numbers[0, 0].tolist(), strict=True))
    if numbers["status"]:
        raise InputError(verdicts.failure(numbers, result.is_treatment, study, specification))
    warnings = [
        text
        for text, applies in verdicts.concerns(numbers, specification.method.se).items()
        if applies
    ]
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
        warnings=warnings,
        picture=_picture(study, specification, job, result),
    )
    if result.reduced_form is not None:
        form = result.reduced_form._asdict()
        context["reduced_form"] = {name: np.array(value[0, 0]) for name, value in form.items()}
    return make_fit({**numbers, "n_dropped": study.n_dropped}, weights, context)


def _picture(study: Study, specification: Specification, job: Job, result: Estimate) -> Picture:
    columns = {"x": job.rows.x, "y": job.outcomes[0], "weight": job.rows.weight}
    by_side = {name: job.sides(values) for name, values in columns.items() if values is not None}
    sides = [
        dict(zip(by_side, parts, strict=True)) for parts in zip(*by_side.values(), strict=True)
    ]
    for name, values in result.rows.items():
        for side, window in zip(sides, np.asarray(values)[0, 0], strict=True):
            side[name] = window[: len(side["x"])]
    return Picture(
        sides=sides,
        cutoff=job.split.cutoff,
        order=specification.method.order,
        x_label=wording.axis_label(study.names, study.has_dates),
        y_label=study.names["y"],
    )
