"""The Imbens-Kalyanaraman bandwidth, and those that its paper compares it with."""

from typing import Any

import numpy as np

from jaxrd._data import validate
from jaxrd._data.keywords import Column, FitOptions, Span
from jaxrd._data.request import read_request
from jaxrd._data.specification import Specification
from jaxrd._data.study import Study
from jaxrd._designs.cutoff.single import single_job
from jaxrd._engine import samples
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.folding import Job
from jaxrd._engine.runner import Runner
from jaxrd._errors import InputError
from jaxrd._methods.bandwidth.cross_validation import MAX_GRID, cross_validate, with_ties
from jaxrd._methods.bandwidth.plug_in import RULES, kernel_constant, partial_out, plug_in
from jaxrd._methods.local.kernels import NAMED_KERNELS, Kernel, PolynomialKernel
from jaxrd._methods.local.problem import Sample, Status
from jaxrd._numerics.padding import bucket, pad
from jaxrd._numerics.types import Floats
from jaxrd._report.bandwidth_result import METHODS, Bandwidth, Selector, make_bandwidth
from jaxrd._report.description import SIDES, Description, facts_of
from jaxrd._report.stored import by_side
from jaxrd._report.verdicts import collinearity, failure

# Distinct values on a side. These keep the table behind cross-validation to about 2 GB at most.
MAX_VALUES = 1 << 19
MAX_VALUES_TABULATED = 1 << 18

_OWN_CHOICE = "Use honest() with M, which chooses its own bandwidth."

_SECONDS_A_PREDICTION = 4e-7
_TRIALS = 128  # of a search


def select_bandwidth(
    y: Column, x: Column, chosen: FitOptions, method: str, h: Span | None, share: float
) -> Bandwidth:
    validate.choice("method", method, METHODS)
    if not callable(chosen.kernel):  # honest's "optimal" has no bandwidth to select
        validate.choice("kernel", chosen.kernel, NAMED_KERNELS)
    share = validate.number("share", share, "a number in (0, 1]", lambda v: (v > 0) & (v <= 1))
    grid, request = _read_grid(h, method), read_request(y, x, chosen, absorbs=False)
    study, specification, job = *request[:2], single_job(request)
    predictions = share * len(job.rows.x) * (len(grid) or _TRIALS) if method == "cv" else 0
    kernel = specification.kernel
    if isinstance(kernel, PolynomialKernel) and not kernel.may_jump_at_edge:
        predictions = 0  # NumPy's anchored sums are quicker
    run = choose_runner(specification.backend, predictions * _SECONDS_A_PREDICTION)
    sample, description = samples.fold_one(run, job), Selector(**facts_of(study, specification))
    _require_three_values(study, sample)
    if study.covariates is not None:
        sample = _net_of_covariates(run, sample, specification, description)

    if method != "cv":
        found = _plug_in(run, sample, method, study, specification)
    else:
        first = {} if study.treatment is None else _plug_in(run, sample, "ik", study, specification)
        found, description.predicted = _cross_validate(
            run, job, sample, first.get("effect", 0.0), specification.kernel, share, grid, study
        )
        found.update((name, first[name]) for name in ("effect", "first_stage") if first)
    if found["h"] <= sample.nearest[:, 1].max():
        description.warn(
            "narrow",
            f"h={found['h']:.4g} has fewer than two distinct values of {study.names.x} "
            f"inside it on a side, too few for a local linear fit. {_OWN_CHOICE}",
        )
    counts = by_side({"method": method, "n": job.split.sizes, "n_dropped": study.n_dropped})
    return make_bandwidth(found | counts, description)


def _read_grid(grid: Span | None, method: str) -> Floats:
    if grid is None:
        return np.empty(0)
    if method != "cv":
        raise InputError(f"method={method!r} has no grid. Pass method='cv', or leave out h.")
    wanted = f"a sequence of 1 to {MAX_GRID:,} positive, finite bandwidths"
    values = validate.array("h", grid, wanted, validate.is_length)
    if values.ndim != 1 or not 0 < len(values) <= MAX_GRID:
        raise validate.refuse("h", grid, wanted)
    return np.unique(values)


def _require_three_values(study: Study, sample: Sample) -> None:
    sides = zip(SIDES, np.asarray(sample.nearest), np.asarray(sample.distance), strict=True)
    for side, nearest, distance in sides:
        if np.isinf(nearest[2]) or np.isinf(distance[3]):
            raise InputError(
                f"{study.names.x} has too few distinct values on the {side} of the cutoff: a "
                f"bandwidth selector needs three, in at least four rows. {_OWN_CHOICE}"
            )


def _net_of_covariates(
    run: Runner, sample: Sample, specification: Specification, description: Description
) -> Sample:
    net = run(partial_out, sample)
    if net.spare_rows < 1:
        raise InputError(
            f"covariates has {len(net.dropped):,} columns, too many for the rows within "
            f"{net.h:.4g} of the cutoff, where the variances are estimated. Use fewer covariates."
        )
    if net.is_treatment.any():
        status, names = Status.COVARIATE_IS_TREATMENT, description.names
        raise InputError(failure(status, (net.h, net.h), names, specification, 0, net.is_treatment))
    if net.dropped.any():
        description.warn(*collinearity(description.names, net.dropped))
    treatment = None if sample.treatment is None else net.columns[1]
    return sample._replace(outcome=net.columns[0], treatment=treatment, covariates=None)


def _plug_in(
    run: Runner, sample: Sample, method: str, study: Study, specification: Specification
) -> dict[str, Any]:
    constant = kernel_constant(specification.kernel)
    kernel = None if sample.treatment is None else specification.kernel
    result = run(plug_in, sample, RULES[method], constant, kernel)
    steps, x = result.steps, study.names.x
    if not steps.density > 0:
        raise InputError(
            f"No row of {x} lies within {steps.h1:.4g} of the cutoff, so the density there, which "
            f"a plug-in bandwidth needs, is estimated as 0. {_OWN_CHOICE}"
        )
    if not result.has_curvature.all():
        raise InputError(
            f"{x} has too few distinct values on the {SIDES[result.has_curvature.argmin()]} "
            "of the cutoff, within the pilot bandwidth, to estimate the second derivative that a "
            f"plug-in bandwidth needs; or it has an extreme outlier. {_OWN_CHOICE}"
        )
    if result.first_stage == 0:
        raise InputError(
            f"There is no first stage: the treatment ({study.names.treatment}) does not jump "
            "at the cutoff. Check treatment and cutoff, or leave out treatment."
        )
    if not result.h > 0:
        raise _no_variance(study)
    numbers = {**result._asdict(), "kernel_constant": constant}
    del numbers["steps"], numbers["has_curvature"]
    numbers["first_stage"] = result.first_stage * specification.sign[1]
    return by_side({**numbers, **steps._asdict()})


def _no_variance(study: Study) -> InputError:
    return InputError(
        f"{study.names.y} is constant, or fitted exactly, on each side near the cutoff, so "
        "there is no variance to weigh against the bias. Check the outcome."
    )


def _cross_validate(
    run: Runner,
    job: Job,
    sample: Sample,
    effect: float,
    kernel: Kernel,
    share: float,
    grid: Floats,
    study: Study,
) -> tuple[dict[str, Any], list[float]]:
    """The fields of a `Bandwidth`, and the rows predicted on each side."""
    sample = samples.with_numbered_ties(sample)
    values = samples.count_values(job, sample)
    limit = MAX_VALUES if isinstance(kernel, PolynomialKernel) else MAX_VALUES_TABULATED
    if max(values) > limit:
        raise InputError(
            f"{study.names.x} has {max(values):,} distinct values on a side, past the limit of "
            f"{limit:,} for method='cv' with this kernel. Round it, leave out rows far from the "
            "cutoff, or use method='ik'."
        )
    cells = samples.cells_of(
        run, sample, bucket(max(values), samples.SMALLEST_LENGTH if run.pads else 4, 1), effect
    )
    curve = run(cross_validate, cells, kernel, share, pad(grid, MAX_GRID, np.inf))
    if not np.isfinite(curve.value).any():
        raise InputError(
            "No bandwidth tried lets the kernel weight two distinct values beyond every predicted "
            f"row. Pass a grid h that reaches well above {curve.narrowest:.4g}, or a smaller share."
        )
    tried, first = np.unique(curve.h[np.isfinite(curve.h)], return_index=True)
    criterion = with_ties(curve.value[first])
    if criterion.min() == 0:
        raise _no_variance(study)
    fields = {"h": float(tried[criterion.argmin()]), "grid": tried, "criterion": criterion}
    return fields, curve.rows.tolist()
