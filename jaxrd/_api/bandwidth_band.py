"""`bandwidth_band`: estimates over a bandwidth grid, with a band that allows for snooping."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._data import options
from jaxrd._data.entry import public
from jaxrd._data.keywords import Column, CutoffKeywords, FitOptions, Span
from jaxrd._data.specification import read_specification
from jaxrd._data.study import read_study
from jaxrd._engine.choice import choose_runner, fit_seconds
from jaxrd._engine.folding import Job
from jaxrd._engine.joint_fits import (
    check_band_size,
    explain_band,
    from_moments,
    from_scores,
    joint_band,
    new_scores,
)
from jaxrd._engine.many_fits import Results, vary
from jaxrd._engine.single_fit import single_job
from jaxrd._errors import InputError
from jaxrd._methods.supremum.nested_windows import has_nested_form
from jaxrd._numerics.types import Floats
from jaxrd._report import wording
from jaxrd._report.table import FitTable, make_table

# The default grid, in multiples of the optimal bandwidth.
_DEFAULT_GRID = np.geomspace(0.5, 2, 41)
# A fit reads every row once, and those in its window so many times more.
_WINDOW_PASSES, _USUAL_WINDOW = 3, 0.3


@public
def bandwidth_band(
    y: Column,
    x: Column,
    *,
    h: Span | None = None,
    M: ArrayLike | None = None,
    seed: int = 0,
    **keywords: Unpack[CutoffKeywords],
) -> FitTable:
    """One `honest` fit for each bandwidth in `h`, and a band that covers at all of them at once.

    The band is `estimate ± (max_bias + band_critical_value * std_error)`. It stays valid for a
    bandwidth picked from the grid after seeing the results, which the pointwise interval does not
    (Armstrong and Kolesár 2018b, "A simple adjustment for bandwidth snooping"). The critical value
    is simulated from `seed`, with the correlation of the estimates in this sample.

    `h` is a sequence of bandwidths or of (left, right) pairs. `None` takes 41 bandwidths from half
    to twice the one that minimises `criterion`. The other options are those of `honest`.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("linear", 2000, seed=0)
    >>> table = jaxrd.bandwidth_band(sample.y, sample.x, h=[0.2, 0.4, 0.8], M=1)
    >>> bool((table.band_lower < table.ci_lower).all())
    True
    """
    chosen = FitOptions(M=M, h=h, **keywords)
    specification, study = read_specification(chosen), read_study(y, x, chosen)
    if specification.method.optimal:
        raise options.refuse(
            "kernel", chosen.kernel, "a kernel that has a bandwidth, such as 'triangular'"
        )
    seed = options.seed(seed)
    grid = None if h is None else _read_grid(h)
    job = single_job(study, specification, M)
    given = specification._replace(method=specification.method._replace(criterion=None))
    count = len(_DEFAULT_GRID if grid is None else grid)
    run = choose_runner(chosen.backend, fit_seconds(study, given, _rows_read(job, grid), count))
    if grid is None:
        best = Results(run, study, specification, 1).run(vary(run, study, job, job.M, job.h))
        if best.status[0] != "ok":
            raise InputError(best.status[0])
        grid = np.outer(_DEFAULT_GRID, [best.columns["h_left"][0], best.columns["h_right"][0]])
        specification = given

    method, scores = specification.method, None
    if wording.is_adjusted(study) or not has_nested_form(specification.kernel, method):
        scores = new_scores(study, job.rows.rows, len(grid))
    results = Results(run, study, specification, len(grid)).run(
        vary(run, study, job, job.M, grid), scores=scores
    )
    if not (results.status == "ok").any():
        raise InputError(results.status[-1])
    columns = results.table_columns(chosen.cutoff, [None], study.n_dropped)
    context = wording.table_context(study, specification, "h", results.warn_once())
    dependence = (
        from_moments(run, job, specification, columns)
        if scores is None
        else from_scores(scores, study, specification, columns)
    )
    band = joint_band(run, dependence, columns, specification, seed)
    over = "the effect at every bandwidth"
    context["notes"].append(explain_band(specification.alpha, band.critical_value, over))
    return make_table(columns, context, band)


def _rows_read(job: Job, grid: Floats | None) -> float:
    """By the average fit, for the estimate of NumPy's time."""
    x, cutoff = job.rows.x, job.split.cutoff
    if grid is None:
        return len(x) * (1 + _WINDOW_PASSES * _USUAL_WINDOW)
    within = x.searchsorted(cutoff + grid[:, 1]) - x.searchsorted(cutoff - grid[:, 0])
    return len(x) + _WINDOW_PASSES * float(within.mean())


def _read_grid(h: Span) -> Floats:
    wanted = "a sequence of positive bandwidths or of (left, right) pairs, or None"
    grid = np.atleast_1d(options.array("h", h, wanted, options.is_positive))
    if grid.shape[1:] not in ((), (2,)) or not len(grid):
        raise options.refuse("h", h, wanted)
    check_band_size(len(grid), "Pass fewer bandwidths in h.")
    return grid.reshape(len(grid), -1) + np.zeros(2)
