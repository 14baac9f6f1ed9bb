"""`smoothness_bound`: the smallest smoothness constant that the data allow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrd._data import options
from jaxrd._data.region import read_region
from jaxrd._data.study import read_study
from jaxrd._engine import sides as _sides
from jaxrd._engine.compilation import compiled
from jaxrd._engine.padding import bucket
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
from jaxrd._report.smoothness_bound import (
    CLASSES,
    Evidence,
    SmoothnessBound,
    make_smoothness_bound,
)

_BLOCKS = 9  # on the shorter side by default, so that the first triple spans a third of it
_FEWEST_CONTRASTS = 64  # after padding
_WRONG_WAY = 3.0  # standard errors
# The defaults of the options that only some classes take.
_CURVATURE_OPTIONS = {"block_size": None, "triples": 1}
_LIPSCHITZ_OPTIONS = {"direction": "increasing", "norm": 1, "scale": None}

_run_pilot = compiled(pilot_variances)
_run_second_differences = compiled(second_differences, "size")
_run_slopes = compiled(slopes)
_run_lower_bounds = compiled(lower_bounds)


@options.public
def smoothness_bound(
    y: Any,
    x: Any,
    *,
    data: Any = None,
    cutoff: Any = 0.0,
    treated: Any = ">=",
    smoothness: str = "holder",
    alpha: float = 0.05,
    block_size: int | None = None,
    triples: int | None = 1,
    direction: Any = "increasing",
    norm: float = 1,
    scale: Any = None,
) -> SmoothnessBound:
    """An estimate and a lower confidence limit for the smallest `M` or `C` that the data allow.

    For `M`, the bound on the second derivative, it measures how far the mean of a block of rows is
    from the chord through the blocks on either side (Armstrong and Kolesár 2018; Kolesár and Rothe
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

    Raises:
        InputError: If a side has too few values to compare, or an option cannot be used.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("quadratic", 200_000, seed=1)
    >>> bound = jaxrd.smoothness_bound(sample.y, sample.x)
    >>> 0 < bound.ci_lower < sample.M
    True
    """
    arguments = locals()
    is_lipschitz = options.choice("smoothness", smoothness, CLASSES) == "lipschitz"
    alpha = options.probability("alpha", alpha)
    for name, default in (_CURVATURE_OPTIONS if is_lipschitz else _LIPSCHITZ_OPTIONS).items():
        if np.ndim(np.array(arguments[name], object)) or arguments[name] != default:
            raise InputError(
                f"{name} has no meaning with smoothness={smoothness!r}. Leave it out, or pass "
                f"smoothness={'holder' if is_lipschitz else 'lipschitz'!r}."
            )
    contrasts, evidence = (_slopes if is_lipschitz else _curvatures)(arguments)
    if not np.isfinite([contrasts.value, contrasts.sd]).all():
        raise InputError("The bound overflows. Rescale x and y to moderate sizes.")
    if np.any(contrasts.present & (contrasts.sd == 0)):
        evidence.warnings.append(
            "The outcome shows no noise on a side of the cutoff, so the bound from that side is "
            "taken as exact. Check the outcome."
        )
    for text in evidence.warnings:
        warn(text)
    bounds = _run_lower_bounds(contrasts, alpha, one_by_one=is_lipschitz)
    return make_smoothness_bound(bounds, smoothness, alpha, evidence)


def _curvatures(arguments: Mapping[str, Any]) -> tuple[Contrasts, Evidence]:
    block_size, most = (
        None if arguments[name] is None else options.integer(name, arguments[name], 1)
        for name in _CURVATURE_OPTIONS
    )
    specification = _sides.read_options(treated=arguments["treated"])
    study = read_study(arguments)
    job = single_job(study, specification, None, None)
    sample = _sides.fold_one(job)
    ties, values = _sides.count_values(job, sample)
    fewest = min(values)
    block_size = block_size or max(1, fewest // _BLOCKS)
    if fewest < 3 * block_size:
        remedy = f"Pass a block_size of at most {fewest // 3:,}" if fewest >= 3 else "Add data"
        raise InputError(
            f"{study.names['x']} has too few distinct values on the "
            f"{_sides.SIDES[values.index(fewest)]} of the cutoff: {fewest:,}, where three blocks "
            f"of block_size={block_size} need {3 * block_size:,}. {remedy}."
        )
    triples = np.array([min(count // (3 * block_size), most or count) for count in values])
    contrasts = _run_second_differences(
        _sides.cells_of(sample, ties, bucket(max(values), _sides.SMALLEST_LENGTH, 1)),
        _run_pilot(sample),
        block_size,
        triples,
        arguments["smoothness"] == "taylor",
        bucket(int(triples.max()), _FEWEST_CONTRASTS, 1),
    )
    rows = [
        int(side[:size].searchsorted(3 * block_size * count))
        for side, size, count in zip(ties, job.split.sizes, triples, strict=True)
    ]
    lines = [
        ("Block size", f"{block_size:,} distinct value{'s' * (block_size > 1)}"),
        ("Triples of blocks", f"{triples[0]:,} left and {triples[1]:,} right"),
    ]
    evidence = Evidence(
        study.names, study.has_dates, _sides.SIDES, lines, rows, study.n_dropped, []
    )
    return contrasts, evidence


def _slopes(arguments: Mapping[str, Any]) -> tuple[Contrasts, Evidence]:
    region = read_region(arguments)
    labels = ("untreated", "treated") if region.rule is None else _sides.SIDES
    is_right = region.treated ^ region.treats_left
    sides = [orthants.opposite_groups(region, np.flatnonzero(m)) for m in (~is_right, is_right)]
    for label, groups in zip(labels, sides, strict=True):
        if not groups:
            several = len(region.direction) > 1
            raise InputError(
                f"The {label} side has too few rows to compare: the bound needs "
                f"{orthants.SMALLEST_GROUP} on each side of the median of {region.names['x']}"
                f"{' in every column at once' * several}. "
                f"Add data{', or pass direction=None for some columns' * several}."
            )
    width = bucket(max(map(len, sides)), _FEWEST_CONTRASTS, 1)
    contrasts = _run_slopes(orthants.matched_pairs(region, sides, width), region.unit_class)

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
