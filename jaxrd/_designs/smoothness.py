"""What a smoothness class implies: the least bound the data allow, and the gain from adapting."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxrd._data import validate
from jaxrd._data.keywords import Column, FitOptions, RegionOptions
from jaxrd._data.region import Region, read_region
from jaxrd._data.request import Request, read_request
from jaxrd._designs.cutoff.single import single_job, warn_of_choices
from jaxrd._engine import samples
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.runner import Runner
from jaxrd._engine.samples import fold_one
from jaxrd._errors import InputError
from jaxrd._methods.bandwidth.tuning import tune
from jaxrd._methods.local.problem import Method, Sample, Settings, Status
from jaxrd._methods.minimax.free_part import TAYLOR_ORDERS
from jaxrd._methods.minimax.taylor_weights import taylor_efficiency
from jaxrd._methods.smoothness import lower_bound, sampled_contrasts
from jaxrd._methods.smoothness.lower_bound import Contrasts
from jaxrd._methods.smoothness.rule_of_thumb import EXTRA_DEGREES
from jaxrd._numerics.types import Flags, Indices
from jaxrd._report.description import CLASSES, GROUPS, SIDES, facts_of
from jaxrd._report.small_results import EfficiencyBound, Shares
from jaxrd._report.smoothness_result import Roughness, SmoothnessBound
from jaxrd._report.stored import by_side
from jaxrd._report.verdicts import failure, unsolved

_BLOCKS = 9  # on the shorter side by default, so that the first triple spans a third of it
_FEWEST_CONTRASTS = 64  # after padding
_WRONG_WAY = 3.0  # standard errors
_MOST_WEIGHTS = 3e8  # of all contrasts, where each has one for every row compared


class _Evidence(NamedTuple):
    contrasts: Contrasts
    rows: list[int]  # compared on each side
    n_dropped: int
    description: Roughness


def bound_smoothness(
    y: Column,
    x: Any,
    chosen: RegionOptions,
    smoothness: str,
    block_size: int | None,
    triples: int | None,
) -> SmoothnessBound:
    is_lipschitz = validate.choice("smoothness", smoothness, CLASSES) == "lipschitz"
    # Each option of the other kind of class, with its default.
    of_curvature = [("block_size", block_size, None), ("triples", triples, 1)]
    of_slope = [
        (k, getattr(chosen, k), getattr(RegionOptions, k)) for k in ("direction", "norm", "scale")
    ]
    for name, value, default in of_curvature if is_lipschitz else of_slope:
        if np.ndim(np.array(value, object)) or value != default:
            raise InputError(
                f"{name} has no meaning with smoothness={smoothness!r}. Leave it out, or pass "
                f"smoothness={'holder' if is_lipschitz else 'lipschitz'!r}."
            )
    run = choose_runner(chosen.backend)  # the sort is most of the work
    if is_lipschitz and chosen.covariates is not None:
        raise InputError(
            "covariates has no meaning with smoothness='lipschitz', since monotone() takes none. "
            "Leave it out, or add them as columns of x with direction=None."
        )
    if is_lipschitz:
        evidence = _slopes(run, read_region(y, x, chosen, takes_sigma2=False))
    else:
        sizes = [None if v is None else validate.integer(name, v, 1) for name, v, _ in of_curvature]
        evidence = _curvatures(run, read_request(y, x, chosen), smoothness, *sizes)
    contrasts, (n_left, n_right), n_dropped, description = evidence
    description.method = Method(smoothness=smoothness, is_survey=description.method.is_survey)
    alpha = description.alpha
    if not np.isfinite([contrasts.value, contrasts.sd]).all():
        raise InputError("The bound overflows. Rescale x and y to moderate sizes.")
    if np.any(contrasts.present & (contrasts.sd == 0)):
        description.warn(
            "constant",
            "The outcome shows no noise on a side of the cutoff, so the bound from that side is "
            "taken as exact. Check the outcome.",
        )
    (estimate, *estimates), (limit, *limits) = run(
        lower_bound.lower_bounds, contrasts, alpha, is_lipschitz
    ).tolist()
    fields = by_side({"estimate": estimates, "ci_lower": limits, "n": [n_left, n_right]})
    fields.update(smoothness=smoothness, alpha=alpha, n_dropped=n_dropped)
    return SmoothnessBound(estimate, limit, **fields, _description=description)


def _curvatures(
    run: Runner, request: Request, smoothness: str, block_size: int | None, most: int | None
) -> _Evidence:
    study, job = request.study, single_job(request)
    is_plain = study.weight is None and study.cluster is None and not study.is_adjusted
    sample = samples.fold_one(run, job) if is_plain else samples.fold_labelled(Runner(), job)
    sample = samples.with_numbered_ties(sample)
    values = samples.count_values(job, sample)
    fewest = min(values)
    block_size = block_size or max(1, fewest // _BLOCKS)
    if fewest < 3 * block_size:
        remedy = f"Pass a block_size of at most {fewest // 3:,}" if fewest >= 3 else "Add data"
        raise InputError(
            f"{study.names.x} has too few distinct values on the "
            f"{SIDES[values.index(fewest)]} of the cutoff: {fewest:,}, where three blocks "
            f"of block_size={block_size} need {3 * block_size:,}. {remedy}."
        )
    triples = np.array([min(count // (3 * block_size), most or count) for count in values])
    rows = [
        int(ties.searchsorted(3 * block_size * count))
        for ties, count in zip(samples.ties_by_side(job, sample), triples, strict=True)
    ]
    facts = facts_of(study, request.specification)
    description = Roughness(**facts, block_size=block_size, triples=triples.tolist())
    if is_plain:
        contrasts = run(
            lower_bound.second_differences,
            samples.cells_of(run, sample, run.length(max(values), samples.SMALLEST_LENGTH, 1)),
            run(lower_bound.pilot_variances, sample),
            np.int64(block_size),
            triples,
            smoothness == "taylor",
            run.length(int(triples.max()), _FEWEST_CONTRASTS, 1),
        )
    else:
        contrasts, dropped = _sampled_curvatures(request, sample, smoothness, block_size, triples)
        warn_of_choices(description, dropped)
    return _Evidence(contrasts, rows, study.n_dropped, description)


def _sampled_curvatures(
    request: Request, sample: Sample, smoothness: str, block_size: int, triples: Indices
) -> tuple[Contrasts, Flags | None]:
    study, specification, run = *request[:2], Runner()
    method = specification.method._replace(smoothness=smoothness)
    assert sample.ties is not None
    compared = np.count_nonzero(sample.ties < 3 * block_size * triples[:, None])
    if triples.max() > 1 and triples.sum() * compared > _MOST_WEIGHTS:
        raise InputError(
            f"{triples.sum():,} triples of blocks on {compared:,} rows would take too long with "
            "clusters, covariates or weights. Pass a larger block_size, or fewer triples."
        )
    # Means of cells may be too few to leave residuals, but their sizes say how they vary.
    are_cells = study.cluster is None and not study.is_adjusted and not method.is_survey
    variances = run(lower_bound.pilot_variances, sample) if are_cells else None
    choices = block_size, triples, method, specification.alpha, variances
    contrasts, dropped = run(sampled_contrasts.second_differences, sample, *choices)
    _require_residuals(contrasts, "a larger block_size, finer clusters or fewer covariates")
    return contrasts, dropped


def _require_residuals(contrasts: Contrasts, remedy: str) -> None:
    if np.isnan(contrasts.sd).any():
        raise InputError(
            "The rows compared on a side of the cutoff are too few, or lie in too few clusters, "
            f"to show their variance. Use {remedy}."
        )


def _slopes(run: Runner, region: Region) -> _Evidence:
    study, direction, norm = region.study, region.geometry.directions, region.geometry.norm
    labels = SIDES if region.specification.treated else GROUPS
    is_right = region.treated ^ region.treats_left
    sides = [
        lower_bound.opposite_groups(region.x, region.geometry, np.flatnonzero(m))
        for m in (~is_right, is_right)
    ]
    for label, groups in zip(labels, sides, strict=True):
        if not groups:
            where, remedy = " in every column at once", ", or pass direction=None for some columns"
            where, remedy = (where, remedy) if len(direction) > 1 else ("", "")
            raise InputError(
                f"The {label} side has too few rows to compare: the bound needs "
                f"{lower_bound.SMALLEST_GROUP} on each side of the median of {study.names.x}"
                f"{where}. Add data{remedy}."
            )
    length = functools.partial(run.length, smallest=_FEWEST_CONTRASTS, per_doubling=1)
    y, weight = region.y, np.ones(len(region.x)) if region.weight is None else region.weight
    pairs, rise_sd = (
        lower_bound.matched_pairs(region.x * region.scale, y, weight, sides, length),
        None,
    )
    if region.weight is not None or region.cluster is not None:
        rise_sd, alpha = np.zeros(pairs.is_two_sided.shape), region.specification.alpha
        for side, groups in enumerate(sides):
            rise_sd[side, : len(groups)] = [
                sampled_contrasts.rise_sd(y, weight, region.cluster, each, alpha) for each in groups
            ]
    contrasts = run(lower_bound.slopes, pairs, region.geometry, rise_sd)
    if rise_sd is not None:
        _require_residuals(contrasts, "finer clusters, or more data")

    facts = facts_of(study, region.specification)
    description = Roughness(**facts, direction=direction, norm=norm, scale=region.scale.tolist())
    if None not in direction and np.any(contrasts.value < -_WRONG_WAY * contrasts.sd):
        description.warn(
            "direction",
            f"On a side of the cutoff, {study.names.y} moves against the direction given for "
            f"{study.names.x}, so no C fits the data there. Check direction, or pass None.",
        )
    rows = [sum(len(g.low) + len(g.high) for g in groups) for groups in sides]
    return _Evidence(contrasts, rows, study.n_dropped, description)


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
    tuning = run(tune, sample, settings, specification.kernel, specification.method, True)
    bound = float(tuning.M[0])
    if math.isnan(bound):
        raise InputError(failure(Status.OVERFLOW, (1, 1), study.names, specification, bound))
    found = run(taylor_efficiency, sample, tuning.pilot[0, 0], bound, *levels, order)
    flci, oci = float(found.flci), float(found.oci)
    if not (found.converged and math.isfinite(flci + oci)):
        raise unsolved(f"M={bound:g}")

    description = Shares(**facts_of(study, specification), beta=specification.beta)
    if not (tuning.pilot[0, 0].all() if sample.sigma2 is None else sample.sigma2.any()):
        description.warn("constant", _NO_NOISE)
    return EfficiencyBound(flci, oci, bound, study.n_dropped, description)
