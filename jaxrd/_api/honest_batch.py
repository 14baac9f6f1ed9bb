"""`honest_batch`: honest intervals over outcomes, cutoffs and groups in one call."""

import math
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._data import options
from jaxrd._data.entry import public
from jaxrd._data.keywords import Column, Columns, Devices, FitOptions, SearchKeywords
from jaxrd._data.specification import (
    read_bandwidths,
    read_bounds_by_group,
    read_specification,
)
from jaxrd._data.study import read_study
from jaxrd._engine.choice import choose_runner, fit_seconds
from jaxrd._engine.joint_fits import (
    check_band_size,
    explain_band,
    from_scores,
    joint_band,
    new_scores,
)
from jaxrd._engine.many_fits import Results
from jaxrd._engine.planning import BatchPlan
from jaxrd._errors import warn
from jaxrd._report import wording
from jaxrd._report.table import FitTable, make_table

_THIN_SLICES = (
    "With isolate=True the rule of thumb fits M afresh to each slice between cutoffs. On thin "
    "slices it can be many times too large, which leaves a few rows in the window and can show a "
    "false effect. Pass M. For placebo cutoffs use robustness(), which takes the main fit's."
)


@public
def honest_batch(
    y: Columns,
    x: Column,
    *,
    by: Columns | None = None,
    isolate: bool = False,
    simultaneous: bool = False,
    seed: int = 0,
    devices: Devices = None,
    progress: bool | None = None,
    M: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    **keywords: Unpack[SearchKeywords],
) -> FitTable:
    """One `honest` fit for every group, cutoff and outcome, as rows in that order.

    Each row gets its own `M`, pilot variances and bandwidth, and equals the single call. A row
    that cannot be fitted is NaN, its `status` says why, and the call warns once.

    Args:
        y: One outcome, an (n, k) array or table of them, or a list of column names. A missing
            value drops its row for that outcome alone.
        cutoff: One cutoff or a sequence of them.
        by: Labels, or several columns of them, that split the rows into groups.
        isolate: Keep each cutoff's rows between its neighbouring cutoffs. Use it, with `M`,
            when every cutoff is a real discontinuity. For placebo cutoffs use `robustness`.
        simultaneous: Add `band_lower` and `band_upper`, which cover all rows at once.
        seed: For the simulation behind that band.
        devices: A count or a list of JAX devices. `None` uses JAX's default device if you have
            set one, and otherwise all of this host's.
        progress: Show a progress bar. `None` does so for long calls in a terminal or notebook.
        M: `None`, one bound, or one for each outcome. In a fuzzy design each bound is a pair.
            A mapping or a labelled Series gives them by outcome, or with `by` for each group.
        sigma2: As in `honest`, or (n, k) for outcomes with their own variances.

    The other options are those of `honest`.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("linear", 2000, seed=0)
    >>> table = jaxrd.honest_batch(sample.y, sample.x, cutoff=[-0.5, 0, 0.5], isolate=True, M=1)
    >>> (table.ci_lower > 0).tolist()
    [False, True, False]
    """
    chosen = FitOptions(M=M, **keywords)
    specification, study = read_specification(chosen), read_study(y, x, chosen, batch=True, by=by)
    bounds = read_bounds_by_group(M, study)
    widths, seed = read_bandwidths(chosen.h), options.seed(seed)
    progress = options.optional_flag("progress", progress)
    plan = BatchPlan(study, specification, options.flag("isolate", isolate))
    size, scores = math.prod(plan.shape), None
    seconds = fit_seconds(study, specification, plan.mean_rows, size)
    if options.flag("simultaneous", simultaneous):
        check_band_size(size, "Split the call, or use alpha / rows in place of simultaneous.")
        scores = new_scores(study, np.concatenate([rows for rows, _ in plan.groups]), size)
    run = choose_runner(chosen.backend, seconds, devices, spreads="host")

    results = Results(run, study, specification, size)
    results.run(plan.chunks(run, bounds, widths), progress, scores)
    groups = [None] if study.groups is None else study.groups.levels
    columns = results.table_columns(chosen.cutoff, groups, plan.n_dropped)
    context = wording.table_context(study, specification, "fit", results.warn_once())
    if isolate and M is None and len(np.unique(study.cutoffs)) > 1:
        warn(_THIN_SLICES)
        context["warnings"].append(_THIN_SLICES)
    if by is not None:
        context["group_heading"] = wording.group_heading(by, study)
    if scores is None:
        return make_table(columns, context)
    dependence = from_scores(scores, study, specification, columns)
    band = joint_band(run, dependence, columns, specification, seed)
    context["notes"].append(explain_band(specification.alpha, band.critical_value, "all rows"))
    return make_table(columns, context, band)
