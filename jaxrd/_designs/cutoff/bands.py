"""One fit at many bandwidths, with a band that covers at all of them at once."""

import numpy as np

from jaxrd._data import matching, validate
from jaxrd._data.keywords import Span
from jaxrd._data.request import Request
from jaxrd._data.specification import Specification
from jaxrd._designs import simultaneous
from jaxrd._designs.cutoff.many import Fits
from jaxrd._designs.cutoff.single import single_job
from jaxrd._engine.choice import choose_runner, seconds_saved
from jaxrd._engine.folding import Job, fold, number_ties
from jaxrd._engine.packing import vary
from jaxrd._engine.runner import Runner
from jaxrd._methods.inference.linear_estimate import LinearEstimate
from jaxrd._methods.supremum.nested_windows import NestedCovariance, has_nested_form, nested_terms
from jaxrd._methods.supremum.sup_t import Dependence
from jaxrd._numerics.padding import pad
from jaxrd._numerics.types import Floats
from jaxrd._report.cutoff_wording import Refits
from jaxrd._report.description import facts_of
from jaxrd._report.table import FitTable

# The default grid, in multiples of the optimal bandwidth.
_DEFAULT_GRID = np.geomspace(0.5, 2, 41)
# A fit reads every row once, and those in its window so many times more.
_WINDOW_PASSES, _USUAL_WINDOW = 3, 0.3


def fit_bandwidths(
    request: Request, grid: Floats | None, seed: int = 0, has_main_bound: bool = False
) -> FitTable:
    """`grid` is (bandwidths, sides), or `None` for the default."""
    study, specification, seed = *request[:2], validate.seed(seed)
    if specification.method.optimal:
        wanted = "a kernel that has a bandwidth, such as 'triangular'"
        raise validate.refuse("kernel", "optimal", wanted)
    job, specification = single_job(request), specification.with_method(criterion=None)
    given = request._replace(specification=specification)
    count = len(_DEFAULT_GRID if grid is None else grid)
    run = choose_runner(specification.backend, seconds_saved(given, _rows_read(job, grid), count))
    if grid is None:
        best = Fits(run, request, 1).run(vary(run, request, job, job.M, job.h)).require_one().linear
        grid = np.outer(_DEFAULT_GRID, [best.h_left, best.h_right])

    scores = None
    if study.is_adjusted or not has_nested_form(specification.kernel, specification.method):
        scores = simultaneous.new_scores(study, job.rows.rows, count)
    fits = Fits(run, given, count).run(vary(run, given, job, job.M, grid), scores=scores)
    facts = facts_of(study, specification)
    description = Refits(**facts, varies="h", has_main_bound=has_main_bound)
    finished = fits.require_one(-1).finish(description)
    if scores is None:
        dependence = _from_moments(run, job, specification, finished.linear)
    else:
        is_known = specification.method.se == "supplied"
        dependence = simultaneous.from_scores(scores, finished.linear, study, is_known)
    band = simultaneous.joint_band(run, dependence, finished, specification, description, seed)
    return finished.to_table(description, fits.labels(), band)


def _from_moments(
    run: Runner, job: Job, specification: Specification, linear: LinearEstimate
) -> Dependence:
    """For fits of `job` that differ only in their bandwidth, and have the nested form."""
    method, count = specification.method, np.size(linear.estimate)
    sample = fold(job, run.side_length(job.length))
    if method.se == "nn":
        sample = sample._replace(ties=number_ties(sample.distance, always=False))
    scale = 1 if sample.treatment is None else np.abs(linear.first_stage)
    by_fit = np.array([linear.h_left, linear.h_right]), linear.estimate, linear.std_error * scale
    terms = run(
        nested_terms,
        sample,
        *(pad(np.asarray(values), run.length(count, 64, 1), np.nan) for values in by_fit),
        specification.kernel,
        method._replace(criterion=None, rule_of_thumb=False, small_sample=False),
    )
    covariance = NestedCovariance(*(values[..., :count] for values in terms))
    with np.errstate(all="ignore"):
        suits = covariance.has_unit_variance() | np.logical_not(by_fit[2] > 0)
    return Dependence(covariance, suits & simultaneous.are_trusted(linear, method.se == "supplied"))


def _rows_read(job: Job, grid: Floats | None) -> float:
    """By the average fit, for the estimate of NumPy's time."""
    x, cutoff = job.rows.x, job.split.cutoff
    if grid is None:
        return len(x) * (1 + _WINDOW_PASSES * _USUAL_WINDOW)
    within = x.searchsorted(cutoff + grid[:, 1]) - x.searchsorted(cutoff - grid[:, 0])
    return len(x) + _WINDOW_PASSES * float(within.mean())


def read_bandwidth_grid(h: Span) -> Floats:
    wanted = "a sequence of positive bandwidths or of (left, right) pairs, or None"
    h = matching.rows_in_order("h", h, matching.SIDES, has_numbers=True)
    grid = np.atleast_1d(validate.array("h", h, wanted, validate.is_positive))
    if grid.shape[1:] not in ((), (2,)) or not len(grid):
        raise validate.refuse("h", h, wanted)
    simultaneous.check_band_size(len(grid), "Pass fewer bandwidths in h.")
    return grid.reshape(len(grid), -1) + np.zeros(2)
