"""`smoothness_bound`: the smallest smoothness constant that the data allow."""

import functools
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._data import options
from jaxrd._data.entry import public
from jaxrd._data.keywords import (
    Backend,
    Column,
    Columns,
    Cutoff,
    Directions,
    FitOptions,
    RegionOptions,
    Smoothness,
    Table,
    Treated,
)
from jaxrd._data.region import Region, read_region
from jaxrd._data.specification import Specification, read_specification
from jaxrd._data.study import Study, read_study
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.one_sample import (
    SMALLEST_LENGTH,
    cells_of,
    count_values,
    fold_one,
    ties_by_side,
    with_numbered_ties,
)
from jaxrd._engine.runner import Runner
from jaxrd._engine.single_fit import single_job
from jaxrd._errors import InputError, warn
from jaxrd._methods.smoothness import orthants
from jaxrd._methods.smoothness.lower_bound import (
    Contrasts,
    lower_bounds,
    pilot_variances,
    second_differences,
    slopes,
)
from jaxrd._report.record import SIDES
from jaxrd._report.roughness import CLASSES, Evidence, SmoothnessBound, make_smoothness_bound

_BLOCKS = 9  # on the shorter side by default, so that the first triple spans a third of it
_FEWEST_CONTRASTS = 64  # after padding
_WRONG_WAY = 3.0  # standard errors


@public
def smoothness_bound(
    y: Column,
    x: Columns,
    *,
    data: Table | None = None,
    cutoff: Cutoff = 0.0,
    treated: Treated | Column = ">=",
    smoothness: Literal["holder", "taylor", "lipschitz"] = "holder",
    alpha: float = 0.05,
    block_size: int | None = None,
    triples: int | None = 1,
    direction: Directions = "increasing",
    norm: float = 1,
    scale: ArrayLike | None = None,
    backend: Backend = "auto",
) -> SmoothnessBound:
    """An estimate and a lower confidence limit for the smallest `M` or `C` that the data allow.

    For `M`, the bound on the second derivative, it measures how far the mean of a block of rows is
    from the chord through the blocks on either side (Armstrong and Kolesár 2018a; Kolesár and Rothe
    2018). For `C` it divides the rise in `y` between a low and a high group of rows by their
    distance (Kwon and Kwon 2020, Appendix B). No upper bound can come from the data, so use the
    result to reject a constant, not to choose one.

    Args:
        y, x, data, cutoff, treated: As in `honest`, or for `"lipschitz"` as in `monotone`: `x` may
            have several columns, with `cutoff` a boundary point and `treated` a boolean column.
        smoothness: `"holder"` or `"taylor"` for `M`; `"lipschitz"` for `C`.
        alpha: One minus the confidence level.
        block_size: For `M`, the distinct values of `x` in a block. `None` takes a ninth of those
            on the side that has fewer. Small blocks see finer detail, with more noise.
        triples: For `M`, the most triples of blocks to use on each side, nearest first. `None`
            takes all, which assumes that the variance near the cutoff holds far from it too.
        direction: For `C`, `"increasing"`, `"decreasing"` or `None`, or one for each column of `x`.
        norm, scale: For `C`, distance is the 1, 2 or `inf` norm of `scale` times the step in `x`.
        backend: As in `honest`.

    Raises:
        InputError: If a side has too few values to compare, or an option cannot be used.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("quadratic", 200_000, seed=1)
    >>> bound = jaxrd.smoothness_bound(sample.y, sample.x)
    >>> 0 < bound.ci_lower < sample.M
    True
    """
    is_lipschitz = options.choice("smoothness", smoothness, CLASSES) == "lipschitz"
    alpha = options.probability("alpha", alpha)
    # Each option of the other kind of class, with its default.
    of_curvature = [("block_size", block_size, None), ("triples", triples, 1)]
    of_slope = [("direction", direction, "increasing"), ("norm", norm, 1), ("scale", scale, None)]
    for name, value, default in of_curvature if is_lipschitz else of_slope:
        if np.ndim(np.array(value, object)) or value != default:
            raise InputError(
                f"{name} has no meaning with smoothness={smoothness!r}. Leave it out, or pass "
                f"smoothness={'holder' if is_lipschitz else 'lipschitz'!r}."
            )
    run = choose_runner(backend)  # the sort is most of the work
    if is_lipschitz:
        shape = RegionOptions(
            data=data, cutoff=cutoff, treated=treated, direction=direction, norm=norm, scale=scale
        )
        region = read_region(y, x, shape, takes_sigma2=False)
        issued, (contrasts, evidence) = region.warnings, _slopes(run, region)
    else:
        chosen = FitOptions(
            data=data,
            cutoff=cutoff,
            treated=cast(Treated, treated),
            smoothness=cast(Smoothness, smoothness),
        )
        sizes = [None if v is None else options.integer(name, v, 1) for name, v, _ in of_curvature]
        specification, study = read_specification(chosen), read_study(y, cast(Column, x), chosen)
        issued, (contrasts, evidence) = (
            study.warnings,
            _curvatures(run, study, specification, *sizes),
        )
    if not np.isfinite([contrasts.value, contrasts.sd]).all():
        raise InputError("The bound overflows. Rescale x and y to moderate sizes.")
    if np.any(contrasts.present & (contrasts.sd == 0)):
        evidence.warnings.append(
            "The outcome shows no noise on a side of the cutoff, so the bound from that side is "
            "taken as exact. Check the outcome."
        )
    for text in evidence.warnings:
        warn(text)
    evidence.warnings.extend(issued)
    bounds = run(lower_bounds, contrasts, alpha, is_lipschitz)
    return make_smoothness_bound(bounds, smoothness, alpha, evidence)


def _curvatures(
    run: Runner,
    study: Study,
    specification: Specification,
    block_size: int | None,
    most: int | None,
) -> tuple[Contrasts, Evidence]:
    job = single_job(study, specification)
    sample = with_numbered_ties(fold_one(run, job))
    values = count_values(job, sample)
    fewest = min(values)
    block_size = block_size or max(1, fewest // _BLOCKS)
    if fewest < 3 * block_size:
        remedy = f"Pass a block_size of at most {fewest // 3:,}" if fewest >= 3 else "Add data"
        raise InputError(
            f"{study.names['x']} has too few distinct values on the "
            f"{SIDES[values.index(fewest)]} of the cutoff: {fewest:,}, where three blocks "
            f"of block_size={block_size} need {3 * block_size:,}. {remedy}."
        )
    triples = np.array([min(count // (3 * block_size), most or count) for count in values])
    contrasts = run(
        second_differences,
        cells_of(run, sample, run.length(max(values), SMALLEST_LENGTH, 1)),
        run(pilot_variances, sample),
        np.int64(block_size),
        triples,
        specification.method.smoothness == "taylor",
        run.length(int(triples.max()), _FEWEST_CONTRASTS, 1),
    )
    rows = [
        int(ties.searchsorted(3 * block_size * count))
        for ties, count in zip(ties_by_side(job, sample), triples, strict=True)
    ]
    lines = [
        ("Block size", f"{block_size:,} distinct value{'s' * (block_size > 1)}"),
        ("Triples of blocks", f"{triples[0]:,} left and {triples[1]:,} right"),
    ]
    evidence = Evidence(study.names, study.has_dates, SIDES, lines, rows, study.n_dropped, [])
    return contrasts, evidence


def _slopes(run: Runner, region: Region) -> tuple[Contrasts, Evidence]:
    labels = ("untreated", "treated") if region.rule is None else SIDES
    is_right = region.treated ^ region.treats_left
    sides = [
        orthants.opposite_groups(region.x, region.geometry, np.flatnonzero(m))
        for m in (~is_right, is_right)
    ]
    for label, groups in zip(labels, sides, strict=True):
        if not groups:
            several = len(region.direction) > 1
            raise InputError(
                f"The {label} side has too few rows to compare: the bound needs "
                f"{orthants.SMALLEST_GROUP} on each side of the median of {region.names['x']}"
                f"{' in every column at once' * several}. "
                f"Add data{', or pass direction=None for some columns' * several}."
            )
    length = functools.partial(run.length, smallest=_FEWEST_CONTRASTS, per_doubling=1)
    pairs = orthants.matched_pairs(region.x * region.scale, region.y, sides, length)
    contrasts = run(slopes, pairs, region.geometry)

    warnings = []
    if None not in region.direction and np.any(contrasts.value < -_WRONG_WAY * contrasts.sd):
        warnings.append(
            f"On a side of the cutoff, {region.names['y']} moves against the direction given for "
            f"{region.names['x']}, so no C fits the data there. Check direction, or pass None."
        )
    lines = [("Direction", ", ".join(each or "none" for each in region.direction))]
    if len(region.scale) > 1 or region.scale[0] != 1:
        weights = ", ".join(f"{weight:g}" for weight in region.scale)
        lines.append(("Distance", f"{region.norm:g}-norm, scaled by {weights}"))
    rows = [sum(len(g.low) + len(g.high) for g in groups) for groups in sides]
    return contrasts, Evidence(
        region.names, region.has_dates, labels, lines, rows, region.n_dropped, warnings
    )
