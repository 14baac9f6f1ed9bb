"""A design with several scores and the points at which its effect is wanted, checked."""

import dataclasses
import operator
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxrd._data import options
from jaxrd._data.columns import Source
from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import (
    Column,
    Columns,
    Cutoff,
    FitOptions,
    RegionOptions,
    SurfaceKeywords,
    Treated,
)
from jaxrd._data.region import read_region
from jaxrd._data.sampling import Sampling
from jaxrd._data.specification import Specification, read_specification, read_treated
from jaxrd._data.study import read_study
from jaxrd._errors import InputError
from jaxrd._numerics.types import Floats, Indices

MOST_SCORES = 5
_COMPARE = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}


class ConditionalKeywords(SurfaceKeywords, total=False):
    cutoff: Cutoff
    treated: Treated


class Surface(NamedTuple):
    """The usable rows, in the caller's order and units."""

    x: Floats  # (rows, scores)
    y: Floats
    treated: NDArray[np.bool_]
    sigma2: Floats | None
    sampling: Sampling
    rows: Indices | None  # their positions in the input, unless they are all of it
    n_input: int
    n_dropped: int
    points: Floats  # (points, scores)
    scale: Floats
    y_name: str
    x_names: list[str]
    rule: str | None  # who is treated, if the first score's cutoff decides that
    warnings: list[str]  # about the data, and already issued
    notes: list[tuple[str, str]]

    def label(self, point: int) -> Hashable:
        """A point as the caller gave it."""
        values = self.points[point, self.rule is not None :].tolist()
        return values[0] if len(values) == 1 else tuple(values)


class Smoothing(NamedTuple):
    """How the weights are chosen."""

    M: float
    is_optimal: bool
    h: float | None
    specification: Specification


def read_smoothing(chosen: FitOptions) -> Smoothing:
    if chosen.M is None:
        raise InputError(
            "M is missing, and with several scores there is no rule of thumb. Pass M, a bound on "
            "the mean's second derivative in any direction of the scaled scores, and report a "
            "range of values."
        )
    is_optimal = options.choice("kernel", chosen.kernel, ("optimal", "triangular")) == "optimal"
    h, wanted = chosen.h, "one positive number, in units of the scaled scores, or None"
    if h is not None and is_optimal:
        raise InputError("Optimal weights have no bandwidth. Pass kernel='triangular' with h.")
    specification = read_specification(dataclasses.replace(chosen, kernel="triangular"))
    h = None if h is None else options.number("h", h, wanted, options.is_positive)
    return Smoothing(options.non_negative("M", chosen.M), is_optimal, h, specification)


def read_boundary(
    y: Column, x: Columns, treated: Column, at: Source, scale: ArrayLike | None, chosen: FitOptions
) -> Surface:
    if treated is None or (isinstance(treated, str) and treated in _COMPARE):
        raise options.refuse("treated", treated, "a boolean column that marks the treated rows")
    shared = ("data", "weights", "survey_weights", "cluster", "sigma2")
    given = {name: getattr(chosen, name) for name in shared}
    region = read_region(y, x, RegionOptions(treated=treated, scale=scale, **given))
    _check_count(len(region.x_names), "x has")
    same = {name: getattr(region, name) for name in Surface._fields if name in region._fields}
    return Surface(**same, points=_read_points(at, region.x_names), y_name=region.names["y"])


def read_conditional(
    y: Column, x: Column, given: Columns, at: Source, scale: ArrayLike | None, chosen: FitOptions
) -> Surface:
    """The scores are `x`, less the cutoff, and then the covariates."""
    inputs = Inputs(chosen.data)
    inputs.numeric("y", y)  # so that the covariates are checked against its rows
    z, labels, _ = inputs.matrix("given", given)
    _check_count(1 + len(labels), "x and given have")
    unnamed = "given" if len(labels) == 1 else "given[{}]"
    names = [label if isinstance(label, str) else unnamed.format(label) for label in labels]
    study = read_study(y, x, dataclasses.replace(chosen, covariates=z))
    rule, rows = read_treated(chosen.treated), study.usable_rows()
    kept = slice(None) if rows is None else rows
    described = f"{study.names['x']} {rule} {study.names['cutoff']}"
    treated = _COMPARE[rule](study.x[kept], study.cutoffs)
    if treated.all() or not treated.any():
        raise InputError(
            f"{described} holds for {'every' if treated.any() else 'no'} row. "
            "Pass a cutoff with rows on both sides."
        )
    names = [study.names["x"], *names]
    wanted = (
        f"{len(names)} positive numbers, one for each of {', '.join(names)}. They multiply those "
        "columns, to put them in units in which M bounds the curvature in every direction"
    )
    factors = options.array("scale", scale, wanted, lambda v: (v > 0) & np.isfinite(v))
    if factors.shape != (len(names),):
        raise options.refuse("scale", scale, wanted)
    return Surface(
        x=np.column_stack([study.x - study.cutoffs, z])[kept],
        y=study.outcomes.values[kept, 0],
        treated=treated,
        sigma2=None if study.sigma2 is None else study.sigma2[kept, 0, 0, 0],
        sampling=Sampling(study.weight, chosen.survey_weights is not None, study.cluster).of(kept),
        rows=rows,
        n_input=len(z),
        n_dropped=study.n_dropped,
        points=np.pad(_read_points(at, names[1:]), ((0, 0), (1, 0))),
        scale=factors,
        y_name=study.names["y"],
        x_names=names,
        rule=described,
        warnings=list(study.warnings),
        notes=list(study.notes),
    )


def _check_count(scores: int, subject: str) -> None:
    if scores > MOST_SCORES:
        raise InputError(
            f"{subject} {scores} columns, past the limit of {MOST_SCORES}: in so many dimensions "
            "no rows are near a point. Keep the columns that matter most, or combine some."
        )


def _read_points(at: Source, names: Sequence[str]) -> Floats:
    """A table's columns, and the entries of one of its rows, are matched by name if they can be."""
    columns = at.keys() if hasattr(at, "keys") else getattr(at, "column_names", None)
    columns = getattr(at, "columns", ()) if columns is None else columns
    if set(names) <= {name for name in columns if isinstance(name, str)}:
        at = np.column_stack([at[name] for name in names])
    each = "a finite number" if len(names) == 1 else f"finite values of ({', '.join(names)})"
    wanted = f"a point, as {each}, or a sequence of points"
    points = options.array("at", at, wanted)
    points = points.reshape(-1, 1) if len(names) == 1 and points.ndim < 2 else np.atleast_2d(points)
    if points.shape[1:] != (len(names),) or not len(points):
        raise options.refuse("at", at, wanted)
    return points
