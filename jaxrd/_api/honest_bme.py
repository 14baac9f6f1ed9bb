"""`honest_bme`: an interval for a discrete score that needs no smoothness bound."""

import bisect
import math
from collections.abc import Mapping

import numpy as np

from jaxrd._data import options
from jaxrd._data.entry import public
from jaxrd._data.keywords import Backend, Column, Cutoff, FitOptions, Span, Table, Treated
from jaxrd._data.specification import Specification, read_specification
from jaxrd._data.study import Study, read_study
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.folding import Job
from jaxrd._engine.one_sample import (
    cells_of,
    count_values,
    fold_one,
    ties_by_side,
    with_numbered_ties,
)
from jaxrd._engine.single_fit import single_job
from jaxrd._errors import InputError, warn
from jaxrd._methods.inference.misspecification import misspecification_interval
from jaxrd._methods.local.problem import Status
from jaxrd._numerics.types import Floats, Indices
from jaxrd._report import verdicts, wording
from jaxrd._report.context import Context, Picture
from jaxrd._report.fit import Fit, make_fit
from jaxrd._report.record import by_side

MAX_SUPPORT_POINTS = 1000  # on each side
FEW_ROWS = 5

_ASSUMPTION = (
    "The interval assumes bounded misspecification error: on each side, the polynomial is no "
    "further from the mean at the cutoff than it is at the worst-fitting support point in the "
    "window. It need not be centred on the estimate."
)


@public
def honest_bme(
    y: Column,
    x: Column,
    *,
    data: Table | None = None,
    cutoff: Cutoff = 0.0,
    treated: Treated = ">=",
    h: Span = math.inf,
    order: int = 1,
    alpha: float = 0.05,
    backend: Backend = "auto",
) -> Fit:
    """An honest interval for a sharp design with a discrete score, without a bound `M`.

    It assumes that on each side the polynomial's error at the cutoff is no larger than its largest
    error `δ` at a support point in the window. The interval spans the usual ones for
    `estimate ± δ_left ± δ_right` over all support points (Kolesár and Rothe 2018).

    `max_bias` is the larger of the two shifts that give the limits, `p_value` the smallest `alpha`
    whose interval excludes 0, and `critical_value` half the length in standard errors. `M` and
    `pilot_std_error` are NaN.

    Args:
        y, x, data, cutoff, treated, backend: As in `honest`.
        h: The window's half-width, or a pair (left, right). Rows exactly that far away count, and
            all rows count equally. The default takes every row.
        order: The degree of the polynomial on each side, 0 to 5.
        alpha: One minus the confidence level.

    Raises:
        InputError: If the score is continuous, if a side of the window has more than 1,000 support
            points, or if other data or an option cannot be used.

    >>> import numpy as np
    >>> import jaxrd
    >>> age = np.repeat(np.arange(12, 24), 200)
    >>> y = 0.1 * age + (age >= 18) + np.random.default_rng(0).normal(size=len(age))
    >>> fit = jaxrd.honest_bme(y, age, cutoff=18, h=4)
    >>> fit.ci_lower < 1 < fit.ci_upper
    True
    """
    chosen = FitOptions(
        data=data,
        cutoff=cutoff,
        treated=treated,
        order=order,
        alpha=alpha,
        h=h,
        kernel="uniform",
        se="ehw",
    )
    specification = read_specification(chosen)
    wanted = "a positive number (inf for every row) or a pair (left, right) of them"
    if options.array("h", h, wanted, options.is_positive).shape not in ((), (2,)):
        raise options.refuse("h", h, wanted)
    study = read_study(y, x, chosen)
    whole = single_job(study, specification, None, h)
    job = _window(whole)
    numbers = by_side({"h": job.h[0], "n": job.split.sizes, "M": 0.0})

    def failure(status: Status) -> InputError:
        known = {**numbers, "status": status}
        return InputError(verdicts.failure(known, None, study, specification))

    if not min(job.split.sizes):
        raise failure(Status.TOO_FEW_VALUES)
    run = choose_runner(backend)
    sample = with_numbered_ties(fold_one(run, job))
    ties, points = ties_by_side(job, sample), count_values(job, sample)
    if min(points) <= specification.method.order:
        raise failure(Status.TOO_FEW_VALUES)
    counts = np.concatenate([np.bincount(side) for side in ties])
    _require_discrete(study, counts, points)

    cells = cells_of(run, sample, run.length(max(points), 64, 1))
    result = run(
        misspecification_interval,
        cells,
        specification.sign,
        specification.alpha,
        specification.method.order,
    )
    if not result.is_identified:
        raise failure(Status.ILL_CONDITIONED)
    if not np.isfinite(result.interval).all():
        raise failure(Status.OVERFLOW)
    numbers |= result.interval._asdict()
    numbers |= {"effective_n": counts.sum(), "leverage": result.leverage, "M": math.nan}
    warnings = _concerns(numbers, counts, points, specification)
    for text in warnings:
        warn(text)

    by_row = [a[side] for a, side in zip(result.weights, ties, strict=True)]
    weights = np.zeros(len(study.x))
    weights[np.concatenate(job.sides(job.rows.rows))] = np.concatenate(by_row)
    context = Context(
        title=wording.title(study, specification),
        alpha=specification.alpha,
        lines=[
            *wording.method_lines(study, specification),
            *wording.window_lines(study, specification, numbers),
            ("Support points", f"{points[0]:,} left and {points[1]:,} right"),
        ],
        notes=[_ASSUMPTION],
        warnings=study.warnings + warnings,
        picture=_picture(study, specification, whole, by_row),
    )
    return make_fit({**numbers, "n_dropped": study.n_dropped}, weights, context)


def _window(job: Job) -> Job:
    """The job without the rows beyond its bandwidths."""
    (left, right), cutoff = job.h[0], job.split.cutoff
    first = bisect.bisect_left(job.rows.x, -left, key=lambda v: v - cutoff)
    stop = bisect.bisect_right(job.rows.x, right, key=lambda v: v - cutoff)
    return job._replace(split=job.split._replace(first=first, stop=stop))


def _require_discrete(study: Study, counts: Indices, points: list[int]) -> None:
    x, alone = study.names["x"], np.count_nonzero(counts == 1)
    if 2 * alone > len(counts):
        raise InputError(
            f"{x} looks continuous: {alone:,} of its {len(counts):,} support points in the window "
            "hold a single row. honest_bme needs a discrete score with many rows at each value, to "
            "estimate the mean there. Use honest, which suits any score."
        )
    if max(points) > MAX_SUPPORT_POINTS:
        raise InputError(
            f"{x} is nearly continuous: it has {max(points):,} support points on a side of the "
            f"window, past honest_bme's limit of {MAX_SUPPORT_POINTS:,}. Use honest, which suits "
            "any score, or a smaller h."
        )


def _concerns(
    numbers: Mapping[str, float], counts: Indices, points: list[int], specification: Specification
) -> list[str]:
    warnings = verdicts.weight_concerns(numbers, "Use a larger bandwidth h.")
    if counts.min() < FEW_ROWS:
        warnings.append(
            f"{np.count_nonzero(counts < FEW_ROWS):,} of the support points in the window hold "
            f"fewer than {FEW_ROWS} rows, so their means are noisy and the interval is unreliable. "
            "Use honest, or a window h without them."
        )
    if min(points) == specification.method.order + 1:
        warnings.append(
            f"A side has only {min(points)} support point{'s' * (min(points) > 1)}, which the "
            "polynomial fits exactly, so the interval allows for no bias there. "
            "Use a larger h, a lower order, or honest."
        )
    return warnings


def _picture(
    study: Study, specification: Specification, job: Job, weights: list[Floats]
) -> Picture:
    sides = zip(job.sides(job.rows.x), job.sides(job.outcomes[0]), weights, strict=True)
    return Picture(
        sides=[{"x": x, "y": y, "mass": np.ones(len(a)), "weights": a} for x, y, a in sides],
        cutoff=job.split.cutoff,
        order=specification.method.order,
        x_label=wording.axis_label(study.names, study.has_dates),
        y_label=study.names["y"],
    )
