"""`sensitivity`: how an honest interval depends on the smoothness bound."""

from collections.abc import Callable
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._data import options
from jaxrd._data.entry import public
from jaxrd._data.keywords import Column, FitOptions, SearchKeywords
from jaxrd._data.specification import Specification, read_specification
from jaxrd._data.study import read_study
from jaxrd._engine.choice import choose_runner, fit_seconds
from jaxrd._engine.correction import assess
from jaxrd._engine.many_fits import Results, vary
from jaxrd._engine.single_fit import single_job
from jaxrd._errors import InputError
from jaxrd._methods.smoothness.breakdown import BreakdownSearch, Trial
from jaxrd._numerics.types import Floats
from jaxrd._report import verdicts, wording
from jaxrd._report.table import FitTable, make_table

MAX_GRID = 100_000
_TYPICAL_TRIALS = 40  # in the search for the breakdown value


@public
def sensitivity(
    y: Column, x: Column, *, M: ArrayLike, null: float = 0.0, **keywords: Unpack[SearchKeywords]
) -> FitTable:
    """One `honest` fit for each bound in the sequence `M`, and the breakdown value.

    `breakdown` is the smallest bound whose interval holds `null`. It is solved for, with the
    bandwidth optimised afresh unless `h` is given, so it need not lie on the grid or within it.
    It is 0 if even the conventional interval holds `null`, and infinite if no interval does.
    The summary gives the warnings of the fit at that bound, which may rest on few rows.

    In a fuzzy design `M` is a sequence of pairs, and `breakdown` is the outcome's bound. The
    treatment's is interpolated between the pairs and held at its end values beyond them, even at
    an outcome's bound of 0. Among pairs with the same outcome's bound, the largest counts.

    The other options are those of `honest`.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("linear", 2000, seed=0)
    >>> table = jaxrd.sensitivity(sample.y, sample.x, M=[1, 10, 100], h=0.5)
    >>> (table.ci_lower > 0).tolist(), 10 < table.breakdown < 100
    ([True, True, False], True)
    """
    chosen = FitOptions(M=M, **keywords)
    specification, study = read_specification(chosen), read_study(y, x, chosen)
    grid = _read_grid(M, fuzzy=study.treatment is not None)
    null = options.number("null", null)
    job = single_job(study, specification, h=chosen.h)
    seconds = fit_seconds(study, specification, len(job.rows.x), len(grid) + _TYPICAL_TRIALS)
    run, path = choose_runner(chosen.backend, seconds), _path(grid)

    def fit(bounds: Floats) -> Results:
        # A short grid shares its compiled program with the search, which fits one bound at a time.
        chunks = vary(run, study, job, bounds, job.h, 1 if len(bounds) <= _TYPICAL_TRIALS else None)
        return Results(run, study, specification, len(bounds)).run(chunks)

    def trial(bound: float) -> Trial:
        columns = fit(path(bound)[None]).columns
        return Trial(bound, *(float(columns[name][0]) for name in Trial._fields[1:]))

    results = fit(grid)
    if not (results.status == "ok").any():
        raise InputError(results.status[0])
    search = BreakdownSearch(trial, null, specification.kernel.may_jump_at_edge)
    breakdown = search.run(float(grid[:, 0].max()) or 1.0)
    # In a fuzzy design, a pair beside the path may hold the null first.
    holds = (results.columns["ci_lower"] <= null) & (null <= results.columns["ci_upper"])
    breakdown = float(grid[holds, 0].min(initial=breakdown))
    context = wording.table_context(study, specification, "M", results.warn_once())
    context["null"] = null
    _, *treatment_bound = path(breakdown)
    context["notes"].append(wording.explain_breakdown(breakdown, null, *treatment_bound))
    if breakdown < np.inf and (doubt := _doubt(fit(path(breakdown)[None]), specification)):
        # Not issued: it concerns no row that was asked for, and any strong effect would set it off.
        context["warnings"].append(doubt)
    columns = results.table_columns(chosen.cutoff, [None], study.n_dropped)
    return make_table(columns, context, breakdown=breakdown)


def _doubt(results: Results, specification: Specification) -> str:
    """The warnings of the one fit in `results`, which is at the breakdown value."""
    numbers = results.columns | assess(results.columns, specification)
    concerns = verdicts.concerns(numbers, specification.method)
    found = " ".join(text for text, applies in concerns.items() if applies.any())
    rows = numbers["n_left"][0] + numbers["n_right"][0]
    return found and f"{wording.THIN_BREAKDOWN} {rows:,.0f} rows. In that fit: {found}"


def _read_grid(M: ArrayLike, fuzzy: bool) -> Floats:
    each = "pairs (outcome, treatment)" if fuzzy else "bounds"
    wanted = f"a sequence of 1 to {MAX_GRID:,} {each}, finite and not negative"
    grid = options.array("M", M, wanted, options.is_non_negative)
    grid = grid[None] if grid.ndim == fuzzy else grid
    if grid.shape[1:] != (2,) * fuzzy or not 1 <= len(grid) <= MAX_GRID:
        raise options.refuse("M", M, wanted)
    return grid.reshape(len(grid), -1)


def _path(grid: Floats) -> Callable[[float], Floats]:
    """The function that pairs a bound for the outcome with the treatment's, if there is one."""
    descending = grid[np.argsort(-grid[:, -1])]
    known, largest = np.unique(descending[:, 0], return_index=True)
    others = descending[largest, 1:].T
    return lambda bound: np.array([bound, *(np.interp(bound, known, v) for v in others)])
