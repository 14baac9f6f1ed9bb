"""Fits over groups, cutoffs and outcomes."""

import math

import numpy as np

from jaxrd._data import validate
from jaxrd._data.keywords import Devices
from jaxrd._data.request import Request
from jaxrd._designs.cutoff.many import fit_plan, score_kind, table_facts
from jaxrd._designs.simultaneous import check_band_size, from_scores, joint_band, new_scores
from jaxrd._engine.planning import BatchPlan
from jaxrd._report.cutoff_wording import Batch
from jaxrd._report.description import THIN_SLICES
from jaxrd._report.table import FitTable

_ON_THIN_SLICES = (
    "With isolate=True the rule of thumb fits M afresh to each slice between cutoffs. On thin "
    "slices it can be many times too large, which leaves a few rows in the window and can show a "
    "false effect. Pass M. For placebo cutoffs use robustness(), which takes the main fit's."
)


def fit_batch(
    request: Request,
    isolate: bool,
    simultaneous: bool,
    seed: int,
    devices: Devices,
    progress: bool | None,
) -> FitTable:
    study, specification = request[:2]
    seed, progress = validate.seed(seed), validate.optional_flag("progress", progress)
    plan, scores, band = (
        BatchPlan(study, specification, validate.flag("isolate", isolate)),
        None,
        None,
    )
    if validate.flag("simultaneous", simultaneous):
        size = math.prod(plan.shape)
        check_band_size(size, "Split the call, or use alpha / rows in place of simultaneous.")
        scores = new_scores(study, np.concatenate([rows for rows, _ in plan.groups]), size)
    run, fits = fit_plan(request, plan, scores, devices, progress)
    description = Batch(**table_facts(request))
    finished = fits.finish(description)
    if isolate and specification.method.rule_of_thumb and len(np.unique(study.score.cutoffs)) > 1:
        description.warn(THIN_SLICES, _ON_THIN_SLICES)
    if scores is not None:
        is_known = score_kind(study, specification) == "spreads"
        dependence = from_scores(scores, finished.linear, study, is_known)
        band = joint_band(run, dependence, finished.linear, specification, seed)
    return finished.to_table(description, fits.labels(plan.n_dropped), band)
