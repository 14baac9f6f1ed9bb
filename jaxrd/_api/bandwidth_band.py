"""`bandwidth_band`: estimates over a bandwidth grid, with a band that allows for snooping."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrd._data import options
from jaxrd._data.columns import Floats
from jaxrd._data.specification import read_specification
from jaxrd._data.study import read_study
from jaxrd._engine.bands import check_band_size, explain_band, from_moments, from_scores, joint_band
from jaxrd._engine.many_fits import Results, vary
from jaxrd._engine.scores import Scores
from jaxrd._engine.simulation import read_seed
from jaxrd._engine.single_fit import single_job
from jaxrd._errors import InputError
from jaxrd._methods.supremum.nested_windows import has_nested_form
from jaxrd._report import wording
from jaxrd._report.table import FitTable, make_table

# The default grid, in multiples of the optimal bandwidth.
_DEFAULT_GRID = np.geomspace(0.5, 2, 41)


@options.public
def bandwidth_band(
    y: Any,
    x: Any,
    *,
    h: Any = None,
    M: Any = None,
    seed: int = 0,
    data: Any = None,
    cutoff: Any = 0.0,
    treated: str = ">=",
    smoothness: str = "holder",
    order: int = 1,
    kernel: str | Callable[[Any], Any] = "triangular",
    criterion: str = "mse",
    donut: float = 0.0,
    se: str | None = None,
    neighbors: int = 3,
    alpha: float = 0.05,
    beta: float = 0.8,
    treatment: Any = None,
    effect_guess: float = 0.0,
    covariates: Any = None,
    weights: Any = None,
    cluster: Any = None,
    sigma2: Any = None,
) -> FitTable:
    """One `honest` fit for each bandwidth in `h`, and a band that covers at all of them at once.

    The band is `estimate ± (max_bias + band_critical_value * std_error)`. It stays valid for a
    bandwidth picked from the grid after seeing the results, which the pointwise interval does not
    (Armstrong and Kolesár 2018, "A simple adjustment for bandwidth snooping"). The critical value
    is simulated from `seed`, with the correlation of the estimates in this sample.

    `h` is a sequence of bandwidths or of (left, right) pairs. `None` takes 41 bandwidths from half
    to twice the one that minimises `criterion`. The other options are those of `honest`.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("linear", 2000, seed=0)
    >>> table = jaxrd.bandwidth_band(sample.y, sample.x, h=[0.2, 0.4, 0.8], M=1)
    >>> bool((table.band_lower < table.ci_lower).all())
    True
    """
    arguments = locals()
    specification, study = read_specification(arguments), read_study(arguments)
    if specification.method.optimal:
        raise options.refuse(
            "kernel", kernel, "a kernel that has a bandwidth, such as 'triangular'"
        )
    seed = read_seed(seed)
    grid = None if h is None else _read_grid(h)
    job = single_job(study, specification, M, None)
    if grid is None:
        best = Results(study, specification, 1).run(vary(study, job, job.M, job.h))
        if best.status[0] != "ok":
            raise InputError(best.status[0])
        grid = np.outer(_DEFAULT_GRID, [best.columns["h_left"][0], best.columns["h_right"][0]])
        specification = specification._replace(method=specification.method._replace(criterion=None))

    method, scores = specification.method, None
    if study.covariates is not None or not has_nested_form(specification.kernel, method):
        scores = Scores(study, method.se, job.rows.rows, len(grid))
    results = Results(study, specification, len(grid)).run(
        vary(study, job, job.M, grid), scores=scores
    )
    if not (results.status == "ok").any():
        raise InputError(results.status[-1])
    columns = results.table_columns(cutoff, [None], study.n_dropped)
    context = wording.table_context(study, specification, "h", results.warn_once())
    dependence = (
        from_moments(job, specification, columns)
        if scores is None
        else from_scores(scores, columns)
    )
    band = joint_band(dependence, columns, specification.alpha, seed, None)
    over = "the effect at every bandwidth"
    context["notes"].append(explain_band(alpha, band["band_critical_value"], over))
    return make_table(columns, context, **band)


def _read_grid(h: Any) -> Floats:
    wanted = "a sequence of positive bandwidths or of (left, right) pairs, or None"
    grid = np.atleast_1d(options.array("h", h, wanted, options.is_positive))
    if grid.shape[1:] not in ((), (2,)) or not len(grid):
        raise options.refuse("h", h, wanted)
    check_band_size(len(grid), "Pass fewer bandwidths in h.")
    return grid.reshape(len(grid), -1) + np.zeros(2)
