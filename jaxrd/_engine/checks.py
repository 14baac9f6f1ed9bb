"""The tables of `robustness` that refit a study's own rows: balance, placebos and donuts."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from jaxrd._data import ordering
from jaxrd._data.keywords import FitOptions
from jaxrd._data.ordering import Split
from jaxrd._data.specification import read_bandwidths, read_bounds_by_group, read_specification
from jaxrd._data.study import Study
from jaxrd._engine.choice import choose_runner, fit_seconds
from jaxrd._engine.chunks import single_shape
from jaxrd._engine.many_fits import Results
from jaxrd._engine.planning import BatchPlan, Unfit
from jaxrd._engine.single_fit import single_job
from jaxrd._errors import InputError
from jaxrd._numerics.types import Array, Floats
from jaxrd._report import wording
from jaxrd._report.context import TableContext
from jaxrd._report.table import FitTable, make_table

_PLACEBO_QUANTILES = (0.25, 0.5, 0.75)  # of each side's rows
_DONUT_SHARES = (0.02, 0.05, 0.1)  # of the window's rows


def sharp_options(chosen: FitOptions) -> FitOptions:
    """For a jump in a column itself, and not its ratio to the treatment's."""
    return dataclasses.replace(chosen, treatment=None, effect_guess=0.0)


def balance_table(study: Study, chosen: FitOptions) -> FitTable:
    """`study` has the columns to test as its outcomes."""
    specification = read_specification(chosen)
    plan = BatchPlan(study, specification, isolate=False)
    size = math.prod(plan.shape)
    run = choose_runner(chosen.backend, fit_seconds(study, specification, plan.mean_rows, size))
    chunks = plan.chunks(run, read_bounds_by_group(None, study), read_bandwidths(chosen.h))
    results = Results(run, study, specification, size).run(chunks)
    if not (results.status == "ok").any():
        raise InputError(f"{results.status[0]} honest_batch() takes an M for each column.")
    context = wording.table_context(study, specification, "fit", results.warn_once())
    context["title"] = f"Balance at {study.names['x']} = {study.names['cutoff']}"
    context["notes"] = ["Each column has its own M, from the rule of thumb."]
    return make_table(results.table_columns(chosen.cutoff, [None], plan.n_dropped), context)


def placebo_table(
    study: Study, chosen: FitOptions, cutoffs: Floats | None, labels: Array | None = None
) -> FitTable:
    """The outcome's jump at false `cutoffs`, each fitted on its own side of the real one."""
    sigma2 = None if study.sigma2 is None else study.sigma2[..., :1, :1]
    study, chosen = study._replace(treatment=None, sigma2=sigma2), sharp_options(chosen)
    specification = read_specification(chosen)
    job = single_job(study, specification)
    x, real = job.rows.x, job.split
    if cutoffs is None:
        cutoffs = _usual_placebos(x, real, specification.method.order)
    splits: list[Split | str] = []
    for cutoff in cutoffs.tolist():
        is_left = cutoff < real.cutoff
        first, stop = (real.first, real.left_stop) if is_left else (real.right_start, real.stop)
        middle = ordering.boundary(x, cutoff, chosen.treated)
        splits.append(
            Split(cutoff, first, middle, middle, stop)
            if first < middle < stop
            else f"The placebo at {cutoff:.12g} needs rows on both its sides, but those "
            f"{'left' if is_left else 'right'} of the real cutoff run from {x[first]:.12g} to "
            f"{x[stop - 1]:.12g}. Pass a placebo between them."
        )
    columns, context = _refit(study, chosen, splits)
    changes = "changes in the slope of" if specification.method.derivative else "jumps in"
    context["title"] = f"Placebo cutoffs in {study.names['x']}: {changes} {study.names['y']}"
    context["lines"] = [line for line in context["lines"] if line[0] != "Treated"]
    context["cutoff_heading"] = "Placebo" + " (days)" * (study.has_dates and labels is None)
    context["notes"] = [f"Each uses only its own side of the real cutoff. {wording.MAIN_BOUND}"]
    return make_table(columns | {"cutoff": cutoffs if labels is None else labels}, context)


def donut_table(study: Study, chosen: FitOptions, radii: Floats) -> FitTable:
    specification = read_specification(chosen)
    job = single_job(study, specification)
    splits: list[Split | str] = []
    for radius in radii.tolist():
        split = ordering.split_at(job.rows.x, job.split.cutoff, chosen.treated, radius)
        splits.append(ordering.describe_empty_side(study, job.rows.x, split, radius) or split)
    columns, context = _refit(study, chosen, splits)
    statuses = columns["status"][radii != specification.donut]
    if "ok" not in statuses:
        raise InputError(statuses[0] if len(statuses) else "There is no other radius to try.")
    context["title"] = f"{wording.title(study, specification)}, by donut"
    context["varies"], context["notes"] = "donut", [wording.MAIN_BOUND]
    return dataclasses.replace(make_table(columns, context), donut=radii.copy())


def _refit(
    study: Study, chosen: FitOptions, splits: Sequence[Split | str]
) -> tuple[dict[str, Array], TableContext]:
    """A fit for each of `splits`, in place of the study's own. Text says why there is none."""
    if not splits:
        raise InputError("None was asked for.")
    specification, size = read_specification(chosen)._replace(donut=0.0), len(splits)
    job = single_job(study, specification, chosen.M, chosen.h)
    run = choose_runner(chosen.backend, fit_seconds(study, specification, len(job.rows.x), size))
    shape = single_shape(run, job, specification)  # the main fit's, so nothing compiles again
    chunks = (
        Unfit(k, split)
        if isinstance(split, str)
        else (shape, [job._replace(split=split, places=k)])
        for k, split in zip(np.arange(size)[:, None], splits, strict=True)
    )
    results = Results(run, study, specification, size).run(chunks)
    if not (results.status == "ok").any():
        raise InputError(results.status[0])
    context = wording.table_context(study, specification, "fit", results.warn_once())
    return results.table_columns(chosen.cutoff, [None], study.n_dropped), context


def _rounded(distances: Floats) -> Floats:
    return np.array([float(f"{distance:.2g}") for distance in distances])


def _usual_placebos(x: Floats, real: Split, order: int) -> Floats:
    """Each side's quartiles, as round distances from the cutoff, where a fit is possible."""
    found = []
    for side in real.sides(x):
        values = np.unique(side)
        distances = np.quantile(side - real.cutoff, _PLACEBO_QUANTILES, method="nearest")
        for cutoff in real.cutoff + _rounded(distances):
            if min(np.count_nonzero(values < cutoff), np.count_nonzero(values > cutoff)) > order:
                found.append(cutoff)
    if not found:
        raise InputError(
            f"Neither side has enough distinct values for a placebo, which needs {order + 1} on "
            "each of its own sides."
        )
    return np.unique(found)


def usual_donuts(distance: Floats, own: float) -> Floats:
    """The fit's `own` radius, and three that drop ever more of the window's rows, at `distance`.

    Each lies between two values of the score, so that rounding cannot split a discrete one.
    """
    ascending = np.sort(distance)
    gaps = np.flatnonzero(np.diff(ascending) > 1e-9 * ascending[-1])
    wanted = gaps.searchsorted(np.multiply(_DONUT_SHARES, len(ascending)) - 1)
    steps = np.arange(len(wanted))
    picked = np.maximum.accumulate(wanted - steps) + steps  # at least a gap apart
    last = gaps[picked[picked < len(gaps)]]
    return np.unique([own, *(own + _rounded((ascending[last] + ascending[last + 1]) / 2 - own))])
