"""A call about several scores, and the points at which its effect is wanted."""

import dataclasses
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from jaxrd._data import column_names, matching, validate
from jaxrd._data.bounds import read_required_bounds
from jaxrd._data.columns import Source
from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import Column, Columns, RegionOptions
from jaxrd._data.matching import Axis
from jaxrd._data.region import COMPARISONS, Region, read_region, scores_axis, usable_rows
from jaxrd._data.score import read_score
from jaxrd._data.specification import read_specification
from jaxrd._data.study import read_study, suspicions
from jaxrd._data.take_up import checked_for_take_up
from jaxrd._errors import InputError
from jaxrd._methods.minimax.free_part import Geometry
from jaxrd._numerics.types import Floats

MOST_SCORES = 5


class Boundary(NamedTuple):
    region: Region
    points: Floats  # (points, scores), in the caller's units
    bounds: Floats  # (columns,): `M` for the outcome and any treatment
    h: float | None  # of the triangular kernel, if it was given

    @property
    def M(self) -> float:
        """The outcome's bound, for which the weights are chosen."""
        return float(self.bounds[0])

    @property
    def is_conditional(self) -> bool:
        """Whether the first score's cutoff decides who is treated."""
        return self.region.specification.treated is not None

    def label(self, point: int) -> Hashable:
        """A point as the caller gave it."""
        values = self.points[point, self.is_conditional :].tolist()
        return values[0] if len(values) == 1 else tuple(values)


def read_boundary(y: Column, x: Columns, at: Source, chosen: RegionOptions) -> Boundary:
    M, h = _read_smoothing(y, chosen)
    treated = chosen.treated
    if treated is None or (isinstance(treated, str) and treated in COMPARISONS):
        raise validate.refuse("treated", treated, "a boolean column that marks the treated rows")
    region = read_region(y, x, dataclasses.replace(chosen, kernel="triangular"))
    _check_count(len(region.x_names), "x has")
    points = _read_points(at, region.axis)
    return Boundary(_with_kernel(checked_for_take_up(region, points), chosen), points, M, h)


def read_conditional(
    y: Column, x: Column, given: Columns, at: Source, chosen: RegionOptions
) -> Boundary:
    """The scores are `x`, less the cutoff, and then the columns `given`."""
    M, h = _read_smoothing(y, chosen)
    specification = read_specification(dataclasses.replace(chosen, kernel="triangular"))
    inputs, rule = Inputs(chosen.data), str(specification.treated)
    score = read_score(inputs, x, chosen.cutoff)
    z, labels, _ = inputs.matrix("given", given)
    _check_count(1 + len(labels), "x and given have")
    others, own = scores_axis("given", labels), column_names.label(x, "x")
    names = [score.name, *map(str, others.aliases[0])]
    aliases = [[own, *names[1:]], names]
    axis = Axis("score", [own, *labels], aliases, others.is_named or own != "x")
    study = read_study(inputs, score, y, chosen, absorbs=False)
    # What `given` explains is part of the mean, and no shock.
    explaining = [z, z**2] if study.covariates is None else [z, z**2, study.covariates]
    for notice in suspicions(study._replace(covariates=np.hstack(explaining)), specification):
        inputs.warn(*notice)
    rows = usable_rows(study)
    treated = COMPARISONS[rule](score.x[rows], score.cutoffs)
    if treated.all() or not treated.any():
        raise InputError(
            f"{score.name} {rule} {score.cutoff_name} holds for "
            f"{'every' if treated.any() else 'no'} row. Pass a cutoff with rows on both sides."
        )
    wanted = (
        f"{len(names)} positive numbers, one for each of {', '.join(names)}. They multiply those "
        "columns, to put them in units in which M bounds the curvature in every direction"
    )
    scale = matching.in_order("scale", chosen.scale, axis)
    scale = validate.array("scale", scale, wanted, validate.is_length)
    if scale.shape != (len(names),):
        raise validate.refuse("scale", chosen.scale, wanted)
    scores, plain = np.column_stack([score.x - score.cutoffs, z])[rows], Geometry((), 2)
    region = Region(
        study, specification, rows, scores, treated, 0 * scale, scale, names, plain, axis
    )
    points = np.pad(_read_points(at, others), ((0, 0), (1, 0)))
    return Boundary(_with_kernel(region, chosen), points, M, h)


def _read_smoothing(y: Column, chosen: RegionOptions) -> tuple[Floats, float | None]:
    """`M` and `h`."""
    if chosen.M is None:
        raise InputError(
            "M is missing, and with several scores there is no rule of thumb. Pass M, a bound on "
            "the mean's second derivative in any direction of the scaled scores, and report a "
            "range of values."
        )
    is_optimal = validate.choice("kernel", chosen.kernel, ("optimal", "triangular")) == "optimal"
    h, wanted = chosen.h, "one positive number, in units of the scaled scores, or None"
    if h is not None and is_optimal:
        raise InputError("Optimal weights have no bandwidth. Pass kernel='triangular' with h.")
    h = None if h is None else validate.number("h", h, wanted, validate.is_positive)
    treatment = (
        None if chosen.treatment is None else column_names.label(chosen.treatment, "treatment")
    )
    return read_required_bounds(chosen.M, column_names.label(y, "y"), treatment), h


def _with_kernel(region: Region, chosen: RegionOptions) -> Region:
    """Here, unlike at a cutoff, optimal weights serve either class."""
    optimal = region.specification.with_method(optimal=chosen.kernel == "optimal")
    return region._replace(specification=optimal)


def _check_count(scores: int, subject: str) -> None:
    if scores > MOST_SCORES:
        raise InputError(
            f"{subject} {scores} columns, past the limit of {MOST_SCORES}: in so many dimensions "
            "no rows are near a point. Keep the columns that matter most, or combine some."
        )


def _read_points(at: Source, axis: Axis) -> Floats:
    names = list(map(str, axis.aliases[0]))
    at = matching.rows_in_order("at", at, axis, has_numbers=len(names) == 1)
    each = "a finite number" if len(names) == 1 else f"finite values of ({', '.join(names)})"
    wanted = f"a point, as {each}, or a sequence of points"
    points = validate.array("at", at, wanted)
    points = points.reshape(-1, 1) if len(names) == 1 and points.ndim < 2 else np.atleast_2d(points)
    if points.shape[1:] != (len(names),) or not len(points):
        raise validate.refuse("at", at, wanted)
    return points
