"""`honest_batch`: honest intervals over outcomes, cutoffs and groups in one call."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrd._data import options
from jaxrd._data.specification import read_bandwidths, read_bounds, read_specification
from jaxrd._data.study import read_study
from jaxrd._engine.bands import check_band_size, explain_band, from_scores, joint_band
from jaxrd._engine.devices import device_mesh
from jaxrd._engine.many_fits import Results
from jaxrd._engine.planning import BatchPlan
from jaxrd._engine.scores import Scores
from jaxrd._engine.simulation import read_seed
from jaxrd._report import wording
from jaxrd._report.table import FitTable, make_table


@options.public
def honest_batch(
    y: Any,
    x: Any,
    *,
    data: Any = None,
    cutoff: Any = 0.0,
    by: Any = None,
    isolate: bool = False,
    simultaneous: bool = False,
    seed: int = 0,
    devices: Any = None,
    progress: bool | None = None,
    M: Any = None,
    treated: str = ">=",
    smoothness: str = "holder",
    order: int = 1,
    kernel: str | Callable[[Any], Any] = "triangular",
    h: Any = None,
    criterion: str = "mse",
    two_bandwidths: bool = False,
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
    """One `honest` fit for every group, cutoff and outcome, as rows in that order.

    Each row gets its own `M`, pilot variances and bandwidth, and equals the single call. A row
    that cannot be fitted is NaN, its `status` says why, and the call warns once.

    Args:
        y: One outcome, an (n, k) array or table of them, or a list of column names. A missing
            value drops its row for that outcome alone.
        cutoff: One cutoff or a sequence of them.
        by: Labels, or several columns of them, that split the rows into groups.
        isolate: Keep each cutoff's rows between its neighbouring cutoffs. Use it when every
            cutoff is a real discontinuity.
        simultaneous: Add `band_lower` and `band_upper`, which cover all rows at once.
        seed: For the simulation behind that band.
        devices: A count or a list of JAX devices. `None` uses all of this host's.
        progress: Show a progress bar. `None` does so for long calls in a terminal or notebook.
        M: `None`, one bound, or one for each outcome. In a fuzzy design each bound is a pair.
        sigma2: As in `honest`, or (n, k) for outcomes with their own variances.

    The other options are those of `honest`.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("linear", 2000, seed=0)
    >>> table = jaxrd.honest_batch(sample.y, sample.x, cutoff=[-0.5, 0, 0.5], isolate=True, M=1)
    >>> (table.ci_lower > 0).tolist()
    [False, True, False]
    """
    arguments = locals()
    specification, study = read_specification(arguments), read_study(arguments, batch=True)
    bounds = read_bounds(M, study.treatment is not None, len(study.outcomes.names))
    widths, mesh = read_bandwidths(h), device_mesh(devices)
    seed = read_seed(seed)
    progress = None if progress is None else options.flag("progress", progress)
    plan = BatchPlan(study, specification, options.flag("isolate", isolate), mesh.size)
    size, scores = math.prod(plan.shape), None
    if options.flag("simultaneous", simultaneous):
        check_band_size(size, "Split the call, or use alpha / rows in place of simultaneous.")
        scores = Scores(
            study, specification.method.se, np.concatenate([rows for rows, _ in plan.groups]), size
        )

    results = Results(study, specification, size)
    results.run(plan.packer.chunks(plan.jobs(bounds, widths)), mesh, progress, scores)
    groups = [None] if study.groups is None else study.groups.levels
    columns = results.table_columns(cutoff, groups, plan.n_dropped)
    context = wording.table_context(study, specification, "fit", results.warn_once())
    band = {}
    if scores is not None:
        band = joint_band(from_scores(scores, columns), columns, specification.alpha, seed, mesh)
        context["notes"].append(explain_band(alpha, band["band_critical_value"], "all rows"))
    return make_table(columns, context, **band)
