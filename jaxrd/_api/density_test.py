"""`density_test`: an honest test for sorting around the cutoff."""

import math
from collections.abc import Sized
from typing import Any

import numpy as np

from jaxrd._data import options, ordering
from jaxrd._data.entry import public
from jaxrd._data.histogram import (
    MOST_BINS,
    Histogram,
    bins_holding,
    count_bins,
    default_width,
    first_hole,
    largest_heap,
    share_tied,
)
from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import Backend, Column, Cutoff, FitOptions, Span, Table, Treated
from jaxrd._data.specification import read_treated
from jaxrd._data.study import Study, read_study
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.runner import Runner
from jaxrd._errors import InputError, warn
from jaxrd._methods.local.density import Binning, density_jump
from jaxrd._methods.local.problem import Sample
from jaxrd._numerics.types import Floats
from jaxrd._report import text, wording
from jaxrd._report.density_result import Bars, DensityTest
from jaxrd._report.record import SIDES, Page, by_side, dropped_line

# The rule of thumb leaves out the tails, which a quartic cannot follow.
_SHARE_FITTED, _FEWEST_FITTED = 0.9, 6
_SHARE_NEAR, _FEWEST_BINS = 0.05, 3
_FEW_ROWS = 30


@public
def density_test(
    x: Column,
    *,
    data: Table | None = None,
    cutoff: Cutoff = 0.0,
    treated: Treated = ">=",
    M: float | None = None,
    h: Span | None = None,
    width: Span | None = None,
    alpha: float = 0.05,
    backend: Backend = "auto",
) -> DensityTest:
    """Test whether the density of the score jumps at the cutoff, allowing for smoothing bias.

    As in McCrary (2008), a local linear fit with weights `a` runs through the heights `y` of a
    histogram of `n` rows. Its variance is `Σ a² y / (n width) - (Σ a y)² / n`. The interval and
    the p-value allow for the largest bias over densities whose second derivative is at most `M`
    (Armstrong and Kolesár 2018a), so they hold for a score on a lattice too, which is recognised.

    Args:
        x, data, cutoff, alpha, backend: As in `honest`. Pass every row, also those with no outcome.
        treated: Decides the side of rows exactly at the cutoff. The estimate is right minus left.
        M: The bound on the density's second derivative. `None` takes it from a quartic through
            the nearest 90% of each side's rows, and keeps the fit to those.
        h: The bandwidth, or `None` to minimise the worst-case mean squared error.
        width: The width of a bin. `None` is `2 min(sd, IQR / 1.349) / √n`. On a lattice it is
            rounded to a whole number of steps.

    Raises:
        InputError: If a side has too few bins, or if the data or an option cannot be used.

    >>> import numpy as np
    >>> import jaxrd
    >>> x = np.random.default_rng(0).normal(size=5000)
    >>> jaxrd.density_test(x).p_value > 0.05
    True
    >>> jaxrd.density_test(np.where((x > -0.1) & (x < 0), -x, x)).p_value < 0.05
    True
    """
    rule, alpha = read_treated(treated), options.probability("alpha", alpha)
    bound = None if M is None else options.non_negative("M", M)
    bandwidth, asked_width = _read_length("h", h), _read_length("width", width)
    study = _read_score(x, FitOptions(data=data, cutoff=cutoff, treated=treated))
    usable = study.usable_rows()
    scores = np.sort(study.x if usable is None else study.x[usable])
    split = ordering.split_at(scores, float(study.cutoffs), rule)
    if problem := ordering.describe_empty_side(study, scores, split, 0.0):
        raise InputError(problem)
    sides = [np.abs(side - split.cutoff) for side in split.sides(scores)]
    whole = count_bins(sides, asked_width or default_width(scores), int(rule in (">=", "<")))
    _require_bins(whole, study, bound, bandwidth)
    used = whole if bound is not None else _without_tails(whole, split.sizes, bandwidth)

    run, per_row = choose_runner(backend), 1 / (len(scores) * whole.width)
    near = [c[: bins_holding(c, _SHARE_NEAR * len(scores), _FEWEST_BINS)] for c in used.counts]
    height = float(np.mean([side.mean() for side in near])) * per_row
    binning = Binning(float(len(scores)), whole.width, whole.step, height)
    result = run(density_jump, _as_sample(run, used, per_row), binning, bound, bandwidth, alpha)
    if not np.isfinite([result.interval.ci_lower, result.interval.ci_upper]).all():
        raise InputError(
            f"The density of {study.names['x']} cannot be fitted at this scale. "
            "Rescale the score, or pass a smaller M."
        )
    inside = [c[at < result.h].sum() for at, c in zip(used.centres, used.counts, strict=True)]
    shown = ("estimate", "std_error", "max_bias", "ci_lower", "ci_upper", "p_value")
    fields = by_side(
        {name: getattr(result.interval, name) for name in shown}
        | {"density": result.densities, "M": result.M, "h": result.h, "n": inside}
        | {"width": whole.width, "alpha": alpha, "n_dropped": study.n_dropped}
    )
    window = scores[np.abs(scores - split.cutoff) < fields["h"] + whole.width / 2]
    warnings = _concerns(study, window, whole.step, sum(inside))
    for warning in warnings:
        warn(warning)
    warnings = study.warnings + warnings
    bars = Bars(
        centres=whole.centres,
        heights=[per_row * side.astype(np.float64) for side in whole.counts],
        cutoff=split.cutoff,
        x_label=wording.axis_label(study.names, study.has_dates),
    )
    page = _page(fields, study, whole.step, bound is None, warnings)
    return DensityTest(**fields, warnings=tuple(warnings), _bars=bars, _page=page)


def _read_score(x: Column, chosen: FitOptions) -> Study:
    """A study with a constant outcome, so that only a missing score drops a row."""
    column = Inputs(chosen.data).lookup("x", x)
    return read_study(np.zeros(len(column) if isinstance(column, Sized) else 1), x, chosen)


def _read_length(name: str, value: Span | None) -> float | None:
    wanted = "one positive finite number, or None to choose it"
    if value is None:
        return None
    return options.number(name, value, wanted, lambda v: (v > 0) & (v < math.inf))


def _require_bins(bins: Histogram, study: Study, M: float | None, h: float | None) -> None:
    name, needed = study.names["x"], _FEWEST_FITTED if M is None else _FEWEST_BINS
    for side, centres, counts in zip(SIDES, bins.centres, bins.counts, strict=True):
        if len(centres) < needed:
            remedies = ["pass M"] * (len(centres) >= _FEWEST_BINS)
            remedies += ["pass a smaller width"] * (bins.width > bins.step)
            raise InputError(
                f"{name} fills only {len(centres)} bins of width {bins.width:.4g} on the {side} of "
                f"the cutoff, and the test needs {needed}. To go on, "
                f"{' or '.join(remedies) or 'compare the counts at its few values directly'}."
            )
        if not counts.any() or (len(centres) == MOST_BINS and (h or 0) > centres[-1]):
            raise InputError(
                f"The {len(centres):,} bins of width {bins.width:.4g} on the {side} of the cutoff "
                f"do not reach {'h' if counts.any() else f'the rows of {name}'}. Check the cutoff, "
                "or pass another width."
            )
        if h is not None and h <= centres[1] * (1 + 1e-6):
            raise InputError(
                f"h={h:g} holds fewer than two bins on the {side} of the cutoff. "
                f"Pass an h above {centres[1]:.4g}, or leave it out."
            )


def _without_tails(bins: Histogram, rows: tuple[int, int], h: float | None) -> Histogram:
    """The bins that the rule of thumb fits. They reach at least as far as a given bandwidth."""
    fewest = [max(_FEWEST_FITTED, int(side.searchsorted(h or 0))) for side in bins.centres]
    sides = zip(bins.counts, rows, fewest, strict=True)
    return bins.head([bins_holding(counts, _SHARE_FITTED * n, k) for counts, n, k in sides])


def _as_sample(run: Runner, bins: Histogram, per_row: float) -> Sample:
    length = run.side_length(max(_FEWEST_FITTED, *map(len, bins.centres)))
    distance, heights = np.full((2, length), np.inf), np.zeros((2, length))
    for side, (centres, counts) in enumerate(zip(bins.centres, bins.counts, strict=True)):
        distance[side, : len(centres)], heights[side, : len(centres)] = centres, counts * per_row
    reach = np.array([side[-1] for side in bins.centres])
    return Sample(distance, heights, distance[:, :_FEWEST_FITTED], reach)


def _concerns(study: Study, window: Floats, step: float, rows: int) -> list[str]:
    warnings, name, unit = [], study.names["x"], " days from the cutoff" * study.has_dates
    doubt = "The test assumes a smooth density, so this can cause a rejection, or hide one."
    if heap := largest_heap(window, step > 0):
        warnings.append(
            f"{name} is heaped near the cutoff: {heap[1]:,} rows lie at {heap[0]:.10g}{unit}. "
            f"{doubt} Look at .plot(), and round the score down to the spacing of the heaps."
        )
    elif not step and (tied := share_tied(window)):
        warnings.append(
            f"{name} is heaped or repeated: near the cutoff, {tied:.0%} of the rows share a value. "
            f"{doubt} Keep one row for each unit, or round the score down to a regular grid."
        )
    elif step and (hole := first_hole(window, step)) is not None:
        warnings.append(
            f"{name} has no rows at {hole:.10g}{unit}, but many on either side. {doubt} If those "
            "rows were removed, put them back; if the value cannot occur, close the gap."
        )
    if rows < _FEW_ROWS:
        warnings.append(
            f"Only {rows} rows lie within the bandwidth, too few for the normal approximation. "
            "Pass a larger h."
        )
    return warnings


def _page(
    fields: dict[str, Any], study: Study, step: float, is_guessed: bool, warnings: list[str]
) -> Page:
    scale, level = fields["std_error"] or fields["max_bias"], text.level(fields["alpha"])

    def show(name: str) -> str:
        return text.number(fields[name], scale)

    results = [
        ("Density", f"{show('density_left')} left and {show('density_right')} right"),
        ("Jump", show("estimate")),
        (f"Honest {level} interval", text.interval(fields["ci_lower"], fields["ci_upper"], scale)),
        ("Standard error", show("std_error")),
        ("Worst-case bias", show("max_bias")),
        ("p-value against 0", text.p_value(fields["p_value"])),
    ]
    lattice = f", on a lattice of step {text.number(step)}" if step else ""
    method = [
        ("Bandwidth", text.number(fields["h"])),
        ("Bin width", text.number(fields["width"]) + lattice),
        ("Rows used", f"{fields['n_left']:,} left and {fields['n_right']:,} right"),
        *study.notes,
        *dropped_line(study.n_dropped),
    ]
    note = (
        "The test assumes that the density's second derivative is at most "
        f"M = {text.number(fields['M'])}{', a rule of thumb' * is_guessed}. "
        "A large p-value does not rule out sorting: the interval shows which jumps remain possible."
    )
    return Page(
        title=f"Density test of {study.names['x']} at {study.names['cutoff']}",
        blocks=[results, method],
        notes=text.paragraphs([note], warnings),
    )
