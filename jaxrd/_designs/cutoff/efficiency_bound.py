"""The most that adapting to a smooth function could gain on the minimax intervals."""

import dataclasses
import math

import numpy as np

from jaxrd._data import validate
from jaxrd._data.keywords import Column, FitOptions
from jaxrd._data.request import read_request
from jaxrd._designs.cutoff.single import single_job
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.chunks import fold_one
from jaxrd._errors import InputError
from jaxrd._methods.bandwidth.tuning import tune
from jaxrd._methods.local.problem import Settings
from jaxrd._methods.minimax.remainders import TAYLOR_ORDERS
from jaxrd._methods.minimax.taylor_weights import taylor_efficiency
from jaxrd._methods.smoothness.rule_of_thumb import EXTRA_DEGREES
from jaxrd._report.description import facts_of
from jaxrd._report.small_results import EfficiencyBound, Shares
from jaxrd._report.verdicts import unsolved

_NO_NOISE = (
    "The outcome is constant, or fitted exactly, on a side of the cutoff, so the bounds are those "
    "for data with no noise there. Check the outcome, or pass positive variances as sigma2."
)

_SECONDS_A_ROW = 2e-5


def bound_efficiency(y: Column, x: Column, chosen: FitOptions) -> EfficiencyBound:
    if not isinstance(chosen.smoothness, str) or chosen.smoothness != "taylor":
        wanted = "'taylor', the only class with these bounds"
        raise validate.refuse("smoothness", chosen.smoothness, wanted)
    order = validate.integer("order", chosen.order, 0, max(TAYLOR_ORDERS))
    # With a bandwidth given, tuning stops at the pilot variances and the rule of thumb.
    request = read_request(y, x, dataclasses.replace(chosen, h=1, criterion="oci"))
    study, specification, job, M = *request[:2], single_job(request), chosen.M
    run = choose_runner(specification.backend, len(job.rows.x) * _SECONDS_A_ROW)
    sample = fold_one(run, job)
    needed = order + 1 + EXTRA_DEGREES * (M is None)
    if np.isinf(sample.nearest[:, needed - 1]).any():
        raise InputError(
            f"{study.names.x} has too few distinct values on a side of the cutoff: "
            f"order={order} needs {needed}"
            + (" for the rule of thumb (M=None). Pass M." if M is None else ". Use a lower order.")
        )

    levels = np.array(specification.alpha), np.array(specification.beta)
    settings = Settings(job.M[0], job.h[0], specification.sign, *levels, np.zeros(()))
    tuning = run(tune, sample, settings, None, specification.kernel, specification.method)
    bound = float(tuning.M[0])
    found = run(taylor_efficiency, sample, tuning.pilot[0, 0], bound, *levels, order)
    flci, oci = float(found.flci), float(found.oci)
    if not (found.converged and math.isfinite(flci + oci)):
        raise unsolved(f"M={bound:g}")

    description = Shares(**facts_of(study, specification), beta=specification.beta)
    if not (tuning.pilot[0, 0].all() if sample.sigma2 is None else sample.sigma2.any()):
        description.warn("constant", _NO_NOISE)
    return EfficiencyBound(flci, oci, bound, study.n_dropped, description)
