"""One fit at many smoothness bounds, and the breakdown value."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._data import matching, validate
from jaxrd._data.bounds import fuzzy_axis
from jaxrd._data.request import Request
from jaxrd._designs.cutoff.many import Fits
from jaxrd._designs.cutoff.single import fit_single, single_job
from jaxrd._designs.linear import Finished
from jaxrd._engine.choice import choose_runner, seconds_saved
from jaxrd._engine.packing import vary
from jaxrd._errors import Notice
from jaxrd._methods.smoothness.breakdown import BreakdownSearch, Trial
from jaxrd._numerics.types import Floats
from jaxrd._report.cutoff_wording import Refits
from jaxrd._report.description import facts_of
from jaxrd._report.findings import NEARBY, THIN_BREAKDOWN
from jaxrd._report.table import FitTable
from jaxrd._report.verdicts import concern

MAX_GRID = 100_000
MULTIPLES = NEARBY ** np.arange(-2.0, 3)  # of a fit's own bound
TYPICAL_TRIALS = 40  # in the search for the breakdown value


def fit_bounds(request: Request, M: ArrayLike, null: float = 0.0) -> FitTable:
    study, specification = request[:2]
    if specification.method.is_near:
        own = fit_single(request)
        bounds = np.array([own.M, own.M_treatment])[: request.M.size]
        request, M = request.with_bounds(bounds), np.multiply.outer(MULTIPLES, bounds.squeeze())
    if study.names.treatment is not None:
        M = matching.rows_in_order("M", M, fuzzy_axis([study.names.y], study.names.treatment))
    grid, null = read_grid("M", M, study.treatment is not None), validate.number("null", null)
    job, path = single_job(request), _path(grid)
    seconds = seconds_saved(request, len(job.rows.x), len(grid) + TYPICAL_TRIALS)
    run = choose_runner(specification.backend, seconds)

    def fit(bounds: Floats) -> Fits:
        # A short grid shares its compiled program with the search, which fits one bound at a time.
        chunks = vary(
            run, request, job, bounds, job.h, 1 if len(bounds) <= TYPICAL_TRIALS else None
        )
        return Fits(run, request, len(bounds)).run(chunks)

    def fit_at(bound: float) -> Finished:
        return fit(path(bound)[None]).finish()

    fits = fit(grid).require_one()
    description = Refits(**facts_of(study, specification), varies="M", null=null)
    finished = fits.finish(description)
    is_rough = specification.kernel.may_jump_at_edge
    breakdown = find_breakdown(fit_at, grid[:, 0], finished, null, is_rough)
    if breakdown < np.inf:
        if study.treatment is not None:
            description.treatment_bound = float(path(breakdown)[1])
        # Not issued: it concerns no row that was asked for, and any strong effect would set it off.
        description.remarks = doubts(fit_at(breakdown))
    return finished.to_table(description, fits.labels(), breakdown=breakdown)


def find_breakdown(
    fit_at: Callable[[float], Finished], grid: Floats, table: Finished, null: float, is_rough: bool
) -> float:
    """The least bound whose interval holds `null`. `table` has the fits at the bounds in `grid`."""

    def trial(bound: float) -> Trial:
        found = fit_at(bound).fields()
        return Trial(bound, *(found[name].item() for name in Trial._fields[1:]))

    breakdown = BreakdownSearch(trial, null, is_rough).run(float(grid.max()) or 1.0)
    # In a fuzzy design, a pair beside the path may hold the null first.
    holds = (table.interval.ci_lower <= null) & (null <= table.interval.ci_upper)
    return float(grid[holds].min(initial=breakdown))


def doubts(finished: Finished, remedy: str | None = None) -> list[Notice]:
    """The warnings of the one fit at the breakdown value."""
    found = " ".join(
        concern(kind, remedy) for kind, applies in finished.concerns.items() if applies.any()
    )
    rows = np.sum([finished.linear.n_left, finished.linear.n_right])
    words = f"The breakdown value rests on a fit of {rows:,.0f} rows. In that fit: {found}"
    return [Notice(THIN_BREAKDOWN, words)] if found else []


def read_grid(name: str, M: ArrayLike, fuzzy: bool) -> Floats:
    each = "pairs (outcome, treatment)" if fuzzy else "bounds"
    wanted = f"a sequence of 1 to {MAX_GRID:,} {each}, finite and not negative"
    grid = validate.array(name, M, wanted, validate.is_non_negative)
    grid = grid[None] if grid.ndim == fuzzy else grid
    if grid.shape[1:] != (2,) * fuzzy or not 1 <= len(grid) <= MAX_GRID:
        raise validate.refuse(name, M, wanted)
    return grid.reshape(len(grid), -1)


def _path(grid: Floats) -> Callable[[float], Floats]:
    """The function that pairs a bound for the outcome with the treatment's, if there is one.

    It joins the grid's pairs, and beyond them follows the ray from 0 through the nearest.
    """
    descending = grid[np.argsort(-grid[:, -1])]
    known, largest = np.unique(descending[:, 0], return_index=True)
    others = descending[largest, 1:].T

    def at(bound: float) -> Floats:
        nearest = np.clip(bound, known[0], known[-1])
        scale = bound / nearest if nearest else 1.0  # a bound of 0 has no multiples
        return np.array([bound, *(scale * np.interp(nearest, known, v) for v in others)])

    return at
