"""Planning a study: the effect that it can detect, its power, and the rows that it needs."""

import dataclasses
import math
import numbers
from typing import Any

import numpy as np

from jaxrd._data import traps, validate
from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import Column, FitOptions
from jaxrd._data.request import Request, read_request
from jaxrd._designs.cutoff.forecast import Forecaster, Plan
from jaxrd._designs.cutoff.single import fit_with_workings, single_job, warn_of_choices
from jaxrd._engine.runner import Runner
from jaxrd._engine.samples import fold_one
from jaxrd._errors import InputError
from jaxrd._methods.inference.rejection import Errors, least_that_suffices, rejection_rate
from jaxrd._methods.smoothness.lower_bound import pilot_variances
from jaxrd._numerics.types import Floats
from jaxrd._report import verdicts
from jaxrd._report.description import facts_of
from jaxrd._report.power_result import Power, PowerPlan

_MOST_ROWS = 1e18
_LARGEST_EFFECT = 1e6  # in standard errors and biases
_RETUNINGS = 3  # a fuzzy design's bandwidth depends on the effect, but only a little
_CURVE = np.linspace(0, 1, 101)


def plan_study(
    y: Column | None, x: Column, effect: float | None, target: float, chosen: FitOptions
) -> Power:
    if effect is not None:
        wanted = "the effect that the study should find: a finite number other than 0"
        effect = validate.number("effect", effect, wanted, lambda v: validate.is_length(abs(v)))
    request = _read(y, x, chosen)
    study, specification = request[:2]
    alpha, wanted = specification.alpha, f"a power above alpha={specification.alpha:g} and below 1"
    target = validate.number("target", target, wanted, lambda v: (v > alpha) & (v < 1))
    pilot = fit_with_workings(request)
    fit, is_fuzzy, n = pilot.fit, study.treatment is not None, _count(request)
    forecaster = Forecaster(request.with_bounds([fit.M, fit.M_treatment][: 1 + is_fuzzy]), pilot)
    if not (fit.std_error > 0 and forecaster.plan(0.0).errors.variance > 0):
        raise InputError(
            "The outcome has no noise near the cutoff, so it says nothing of a study's precision. "
            "Pass a pilot outcome that varies there, or y=None and a positive variance as sigma2."
        )

    sign, detectable = math.copysign(1, effect or 1), 0.0
    for _ in range(_RETUNINGS if is_fuzzy else 1):
        own = forecaster.plan(sign * detectable)
        if math.isinf(detectable := _detectable(own.errors, sign, target, alpha)):
            break
    description = PowerPlan(
        **facts_of(study, specification),
        has_pilot=y is not None,
        is_discrete=forecaster.is_discrete,
        inflation=forecaster.inflation,
        clusters=pilot.job.rows.clusters[:2],
        first_stage_std_error=forecaster.first_stage_std_error,
        curve=_curve(own.errors, sign, detectable, effect, alpha),
    )
    warn_of_choices(description, pilot.fitted.dropped)
    if pilot.linear.cautions.first_stage_f < verdicts.WEAK_FIRST_STAGE:
        description.warn_of_first_stage()
    _warn_if_thin(description, own, n)

    power = rows = None
    if effect is not None:

        def power_with(rows: float) -> float:
            return float(rejection_rate(forecaster.plan(effect, rows / n).errors, effect, alpha))

        own, power = forecaster.plan(effect), power_with(n)
        rows = least_that_suffices(lambda r: power_with(r) >= target, n, (1, _MOST_ROWS), 1e-4)
        if rows < math.inf:
            rows = math.ceil(rows)
            _warn_if_thin(description, forecaster.plan(effect, rows / n), rows)
    reference = effect or (detectable if detectable < math.inf else 0.0)
    return Power(
        detectable_effect=detectable,
        power=power,
        rows_needed=rows,
        effect=effect,
        target=target,
        n=n,
        std_error=own.errors.std_error,
        max_bias=float(own.errors.bias_bound(reference) / own.errors.first_stage),
        h_left=float(own.h[0]),
        h_right=float(own.h[1]),
        M=fit.M,
        M_treatment=fit.M_treatment,
        first_stage=forecaster.first_stage,
        n_dropped=study.n_dropped,
        _description=description,
    )


def _count(request: Request) -> int:
    """The usable rows, or the observations that they are the means of."""
    study = request.study
    is_usable = np.ones(len(study.x), bool) if study.unusable is None else ~study.unusable
    if study.weight is None or request.specification.method.is_survey:
        return int(is_usable.sum())
    total = study.weight[is_usable].sum()
    if total < is_usable.sum():
        raise InputError(
            "weights average under 1, so they do not count the observations behind each row. Pass "
            "those counts, or pass sampling weights as survey_weights."
        )
    return round(total)


def _scale(errors: Errors) -> float:
    return errors.std_error + errors.max_bias / errors.first_stage


def _detectable(errors: Errors, sign: float, target: float, alpha: float) -> float:
    def suffices(size: float) -> bool:
        return bool(rejection_rate(errors, sign * size, alpha) >= target)

    scale = _scale(errors)
    return least_that_suffices(suffices, scale, (scale * 1e-9, scale * _LARGEST_EFFECT), 1e-7)


def _curve(
    errors: Errors, sign: float, detectable: float, effect: float | None, alpha: float
) -> Floats:
    """Effects, and the power at each against the worst bias and with none: (3, effects)."""
    reach = 1.5 * detectable if detectable < math.inf else 10 * _scale(errors)
    effects = sign * np.union1d(reach * _CURVE, max(reach, 1.1 * abs(effect or 0)) * _CURVE)
    return np.array([effects, *(rejection_rate(errors, effects, alpha, w) for w in (True, False))])


def _warn_if_thin(description: PowerPlan, plan: Plan, rows: float) -> None:
    if plan.leverage > verdicts.HIGH_LEVERAGE:
        description.warn_of_window(rows, "leverage", "a few rows would drive the estimate")
    elif plan.clusters < verdicts.FEW_CLUSTERS:
        cause = f"a side of the window would have under {verdicts.FEW_CLUSTERS} clusters"
        description.warn_of_window(rows, "clusters", cause)


def _read(y: Column | None, x: Column, chosen: FitOptions) -> Request:
    if validate.flag("small_sample", chosen.small_sample):
        raise InputError(
            "power plans for the usual interval, and not for small_sample=True, whose length "
            "depends on the skew of each sample. Leave it out, or simulate with honest_batch()."
        )
    if y is None:
        _require_a_variance(chosen)
    if chosen.sigma2 is None:
        assert y is not None
        return read_request(y, x, chosen)
    inputs = Inputs(chosen.data)
    rows = len(inputs.column("x", x)[1])
    given: Any = chosen.sigma2
    is_number = isinstance(given, numbers.Real)
    if not is_number or inputs.has_column(given):
        given = inputs.lookup("sigma2", given)
    is_one = np.ndim(given) == 0
    lacks_treatment = chosen.treatment is not None and np.ndim(given) < 3
    if is_one:
        wanted = "a positive variance, or one for each row"
        given = np.full(rows, validate.number("sigma2", given, wanted, validate.is_length))
    if lacks_treatment:
        given = inputs.non_negative("sigma2", given)[:, None, None] * np.diag([1.0, 0.0])
    chosen = dataclasses.replace(chosen, sigma2=given)
    # The traps in an outcome would all be found in one that is only a placeholder.
    request = read_request(np.zeros(rows) if y is None else y, x, chosen, probes=y is not None)
    study, specification = request[:2]
    if y is None:
        found = traps.check(study.score, None if specification.donut else specification.treated, [])
        for notice in found:
            inputs.warn(*notice)
        names = study.names._replace(y="the outcome")
        request = request._replace(study=study._replace(names=names, notices=found))
    return _with_variances(request, is_one, lacks_treatment)


def _require_a_variance(chosen: FitOptions) -> None:
    if chosen.sigma2 is None:
        raise InputError("With y=None there is no pilot outcome. Pass its variance as sigma2.")
    if chosen.M is None or isinstance(chosen.M, str):
        raise InputError("With y=None there is no outcome for a rule of thumb. Pass a number as M.")
    if chosen.cluster is not None:
        raise InputError(
            "A variance alone does not say how alike a cluster's rows are. Pass a pilot outcome as "
            "y with cluster; or, if a cluster's rows share a score, pass one row for each cluster "
            "and the variance of its mean as sigma2."
        )
    if chosen.covariates is not None:
        raise InputError(
            "With y=None there is no outcome for covariates to explain. Leave them out, and pass "
            "the variance that they would leave as sigma2."
        )
    validate.choice("se", chosen.se, ("supplied", None))


def _with_variances(request: Request, is_one: bool, lacks_treatment: bool) -> Request:
    """Divide one variance for all by each cell's size, and add the treatment's if it is missing."""
    study, method = request.study, request.specification.method
    assert study.sigma2 is not None
    sizes = np.ones(len(study.x)) if study.weight is None or method.is_survey else study.weight
    sizes = np.where(sizes > 0, sizes, 1)
    sigma2 = study.sigma2 / (sizes[:, None, None, None] if is_one else 1)
    if lacks_treatment:
        job, run = single_job(request), Runner()
        assert job.rows.treatment is not None
        job = job._replace(
            rows=job.rows._replace(treatment=None, sigma2=None), outcomes=job.rows.treatment[None]
        )
        variances = run(pilot_variances, fold_one(run, job), method.is_survey)
        for rows, variance in zip(job.sides(job.rows.rows), variances, strict=True):
            sigma2[rows, 0, 1, 1] = variance / sizes[rows]
    return request._replace(study=study._replace(sigma2=sigma2))
