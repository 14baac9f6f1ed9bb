"""`bandwidth`: the Imbens-Kalyanaraman selector and those that its paper compares it with."""

from typing import Any, Literal

import numpy as np

from jaxrd._data import options
from jaxrd._data.entry import public
from jaxrd._data.keywords import (
    Backend,
    Column,
    Columns,
    Cutoff,
    FitOptions,
    KernelChoice,
    Span,
    Table,
    Treated,
)
from jaxrd._data.specification import Specification, read_specification
from jaxrd._data.study import Study, read_study
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.folding import Job
from jaxrd._engine.one_sample import (
    SMALLEST_LENGTH,
    cells_of,
    count_values,
    fold_one,
    with_numbered_ties,
)
from jaxrd._engine.runner import Runner
from jaxrd._engine.single_fit import single_job
from jaxrd._errors import InputError, warn
from jaxrd._methods.bandwidth.cross_validation import MAX_GRID, cross_validate, with_ties
from jaxrd._methods.bandwidth.plug_in import RULES, kernel_constant, partial_out, plug_in
from jaxrd._methods.local.kernels import NAMED_KERNELS, Kernel, PolynomialKernel
from jaxrd._methods.local.problem import Sample, Status
from jaxrd._numerics.padding import bucket, pad
from jaxrd._numerics.types import Floats
from jaxrd._report import verdicts
from jaxrd._report.record import SIDES, by_side
from jaxrd._report.selected_bandwidth import METHODS, Bandwidth, make_bandwidth

# Distinct values on a side. These keep the table behind cross-validation to about 2 GB at most.
MAX_VALUES = 1 << 19
MAX_VALUES_TABULATED = 1 << 18

_OWN_CHOICE = "Use honest() with M, which chooses its own bandwidth."

_SECONDS_A_PREDICTION = 4e-7
_TRIALS = 128  # of a search


@public
def bandwidth(
    y: Column,
    x: Column,
    *,
    data: Table | None = None,
    cutoff: Cutoff = 0.0,
    treated: Treated = ">=",
    method: Literal["ik", "ik2010", "ik_unregularized", "dm", "cv"] = "ik",
    kernel: KernelChoice = "triangular",
    treatment: Column | None = None,
    covariates: Columns | None = None,
    h: Span | None = None,
    share: float = 0.5,
    backend: Backend = "auto",
) -> Bandwidth:
    """A data-driven bandwidth for the local linear estimate of the jump at a cutoff.

    The plug-in methods estimate the minimiser of the asymptotic mean squared error,
    `C_K ((σ²₋ + σ²₊) / (n f ((m''₊ - m''₋)² + r₋ + r₊)))^(1/5)` (Imbens and Kalyanaraman 2010,
    equation 4.16). `honest` needs none of this: it chooses its own bandwidth from `M`.

    Args:
        y, x, data, cutoff, treated, backend: As in `honest`.
        method: `"ik"` (as published in 2012), `"ik2010"` (the working paper, whose regularisation
            terms `r` are a third as large), `"ik_unregularized"`, `"dm"` (DesJardins and McCall:
            `m''₊² + m''₋²` in the denominator) or `"cv"` (Ludwig and Miller's cross-validation).
        kernel: `"triangular"`, `"uniform"`, `"epanechnikov"`, or a function of `u` on [0, 1].
        treatment: The treatment received, which makes the design fuzzy (section 5.1).
        covariates: Columns to partial out first (section 5.2). Labels become indicators.
        h: For `"cv"`, up to 1,000 bandwidths to choose among. `None` searches from the
            narrowest possible one to the distance of the farthest row.
        share: For `"cv"`, the share of each side's rows, nearest first, that is predicted.

    Raises:
        InputError: If the data do not define the bandwidth, or an option cannot be used.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("lee", 2000, seed=1)
    >>> round(jaxrd.bandwidth(sample.y, sample.x).h, 2)
    0.57
    """
    options.choice("method", method, METHODS)
    if not callable(kernel):  # honest's "optimal" has no bandwidth to select
        options.choice("kernel", kernel, NAMED_KERNELS)
    chosen = FitOptions(
        data=data,
        cutoff=cutoff,
        treated=treated,
        kernel=kernel,
        treatment=treatment,
        covariates=covariates,
    )
    specification = read_specification(chosen)
    share = options.number("share", share, "a number in (0, 1]", lambda v: (v > 0) & (v <= 1))
    candidates = _read_grid(h, method)
    study = read_study(y, x, chosen, absorbs=False)
    job = single_job(study, specification)
    predictions = share * len(job.rows.x) * (len(candidates) or _TRIALS) * (method == "cv")
    run = choose_runner(backend, predictions * _SECONDS_A_PREDICTION)
    sample = fold_one(run, job)
    _require_three_values(study, sample)

    warnings: list[str] = []
    if study.covariates is not None:
        sample = _net_of_covariates(run, sample, study, specification, warnings)
    numbers = by_side({"method": method, "n": job.split.sizes})
    if method != "cv":
        numbers |= _plug_in(run, sample, method, study, specification)
    else:
        if study.treatment is not None:
            preliminary = _plug_in(run, sample, "ik", study, specification)
            numbers |= {name: preliminary[name] for name in ("effect", "first_stage")}
        effect = numbers.get("effect", 0.0)
        numbers |= _cross_validate(
            run, job, sample, effect, specification.kernel, share, candidates, study
        )
    if numbers["h"] <= sample.nearest[:, 1].max():
        warnings.append(
            f"h={numbers['h']:.4g} has fewer than two distinct values of {study.names['x']} "
            f"inside it on a side, too few for a local linear fit. {_OWN_CHOICE}"
        )
    for text in warnings:
        warn(text)
    return make_bandwidth(numbers, study, specification, study.warnings + warnings)


def _read_grid(grid: Span | None, method: str) -> Floats:
    if grid is None:
        return np.empty(0)
    if method != "cv":
        raise InputError(f"method={method!r} has no grid. Pass method='cv', or leave out h.")
    wanted = f"a sequence of 1 to {MAX_GRID:,} positive, finite bandwidths"
    values = options.array("h", grid, wanted, lambda v: (v > 0) & np.isfinite(v))
    if values.ndim != 1 or not 0 < len(values) <= MAX_GRID:
        raise options.refuse("h", grid, wanted)
    return np.unique(values)


def _require_three_values(study: Study, sample: Sample) -> None:
    sides = zip(SIDES, np.asarray(sample.nearest), np.asarray(sample.distance), strict=True)
    for side, nearest, distance in sides:
        if np.isinf(nearest[2]) or np.isinf(distance[3]):
            raise InputError(
                f"{study.names['x']} has too few distinct values on the {side} of the cutoff: a "
                f"bandwidth selector needs three, in at least four rows. {_OWN_CHOICE}"
            )


def _net_of_covariates(
    run: Runner, sample: Sample, study: Study, specification: Specification, warnings: list[str]
) -> Sample:
    net = run(partial_out, sample)
    if net.spare_rows < 1:
        raise InputError(
            f"covariates has {len(net.dropped):,} columns, too many for the rows within "
            f"{net.h:.4g} of the cutoff, where the variances are estimated. Use fewer covariates."
        )
    if net.is_treatment.any():
        numbers = by_side({"h": [net.h] * 2, "M": 0, "status": Status.COVARIATE_IS_TREATMENT})
        raise InputError(verdicts.failure(numbers, net.is_treatment, study, specification))
    if net.dropped.any():
        warnings.append(verdicts.collinearity(study, net.dropped))
    treatment = None if sample.treatment is None else net.columns[1]
    return sample._replace(outcome=net.columns[0], treatment=treatment, covariates=None)


def _plug_in(
    run: Runner, sample: Sample, method: str, study: Study, specification: Specification
) -> dict[str, Any]:
    constant = kernel_constant(specification.kernel)
    kernel = None if sample.treatment is None else specification.kernel
    result = run(plug_in, sample, RULES[method], constant, kernel)
    steps, x = result.steps, study.names["x"]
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
            f"There is no first stage: the treatment ({study.names['treatment']}) does not jump "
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
        f"{study.names['y']} is constant, or fitted exactly, on each side near the cutoff, so "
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
) -> dict[str, Any]:
    sample = with_numbered_ties(sample)
    values = count_values(job, sample)
    limit = MAX_VALUES if isinstance(kernel, PolynomialKernel) else MAX_VALUES_TABULATED
    if max(values) > limit:
        raise InputError(
            f"{study.names['x']} has {max(values):,} distinct values on a side, past the limit of "
            f"{limit:,} for method='cv' with this kernel. Round it, leave out rows far from the "
            "cutoff, or use method='ik'."
        )
    cells = cells_of(
        run, sample, bucket(max(values), SMALLEST_LENGTH if run.pads else 4, 1), effect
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
    numbers = by_side({"h": tried[criterion.argmin()], "predicted": curve.rows})
    return {**numbers, "grid": tried, "criterion": criterion}
