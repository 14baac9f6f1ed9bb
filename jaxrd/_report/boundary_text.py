"""How effects at points of several scores are described to their reader."""

import collections
from collections.abc import Mapping

import numpy as np

from jaxrd._data.surface import Smoothing, Surface
from jaxrd._numerics.types import Flags, Floats
from jaxrd._report import text, wording
from jaxrd._report.context import Context, TableContext
from jaxrd._report.record import dropped_line
from jaxrd._report.roughness import CLASSES
from jaxrd._report.verdicts import weight_concerns


def _listed(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"({', '.join(names)})"


def _lines(surface: Surface, smoothing: Smoothing) -> wording.Lines:
    method, (weight, is_survey, cluster) = smoothing.specification.method, surface.sampling
    fit = "optimal weights" if smoothing.is_optimal else "local linear, radial triangular kernel"
    if weight is not None:
        fit += ", survey weights" if is_survey else ", weighted"
    scaled = zip(surface.scale, surface.x_names, strict=True)
    return [
        *[("Treated", surface.rule or "")] * (surface.rule is not None),
        ("Scores", ", ".join(name if s == 1 else f"{s:.6g} × {name}" for s, name in scaled)),
        ("Fit", f"{fit} ({wording.CRITERIA[method.criterion]})"),
        ("Variance", wording.variance_source(method.se, method.neighbors, cluster)),
        *surface.notes,
    ]


def _notes(surface: Surface, smoothing: Smoothing) -> list[str]:
    smoothness, M = smoothing.specification.method.smoothness, smoothing.M
    mean = f"each group's mean of {surface.y_name}"
    meaning = f"the second derivative of {mean} is at most M in every direction of the scores"
    if smoothness == "taylor":
        meaning = f"at a distance d from a point, {mean} is within M d² / 2 of its tangent there"
    bound = f"M = {text.number(M)} ({CLASSES[smoothness]} class): {meaning}."
    reach = " A bandwidth is the distance to a group's farthest row with weight."
    return [
        f"{bound} {wording.bound_source(smoothing.specification)}{reach * smoothing.is_optimal}"
    ]


def of_points(surface: Surface, smoothing: Smoothing, warnings: list[str]) -> TableContext:
    where = _listed(surface.x_names[surface.rule is not None :])
    title = f"Boundary discontinuity: effects on {surface.y_name} at points of {where}"
    if surface.rule:
        title = f"Sharp regression discontinuity: effects on {surface.y_name}, by {where}"
    return TableContext(
        title=title,
        alpha=smoothing.specification.alpha,
        varies="point",
        null=0.0,
        lines=_lines(surface, smoothing) + dropped_line(surface.n_dropped),
        notes=_notes(surface, smoothing),
        warnings=warnings,
        cutoff_heading=where,
        quantity=f"Effect on {surface.y_name}",
    )


def of_mean(
    surface: Surface, smoothing: Smoothing, numbers: Mapping[str, float], warnings: list[str]
) -> Context:
    count = len(surface.points)
    widths = (
        f"{text.number(numbers['h_left'])} untreated, {text.number(numbers['h_right'])} treated"
    )
    rows = f"{numbers['n_left']:,.0f} untreated and {numbers['n_right']:,.0f} treated"
    return Context(
        title=f"Boundary discontinuity: mean effect on {surface.y_name} over {count:,} "
        f"point{'s' * (count > 1)}",
        alpha=smoothing.specification.alpha,
        lines=[*_lines(surface, smoothing), ("Bandwidth", widths), ("Rows used", rows)],
        notes=_notes(surface, smoothing),
        warnings=warnings,
        outcome=surface.y_name,
        term="Mean effect",
    )


def concerns(
    surface: Surface, columns: Mapping[str, Floats], far: Mapping[str, Flags]
) -> list[str]:
    """`far` says, for each group, which points lie far from its rows."""
    warnings, fits = [], len(columns["estimate"])
    for group, flags in far.items():
        if flags.any():
            others = np.count_nonzero(flags) - 1
            warnings.append(
                f"The point {text.label(surface.label(int(flags.argmax())))}"
                f"{f' and {others:,} more lie' if others else ' lies'} far from the {group} rows, "
                "so the effect there is an extrapolation that rests on M. Check that at lists "
                "points where the groups meet, in the order and the units of the columns."
            )
    remedy = "Check that M is not too large, or use kernel='triangular' with a larger h."
    found = collections.Counter(
        concern
        for k in range(fits)
        for concern in weight_concerns({name: v[k] for name, v in columns.items()}, remedy)
    )
    return warnings + [
        f"At {count:,} of {fits:,} points: " * (fits > 1) + concern
        for concern, count in found.items()
    ]
