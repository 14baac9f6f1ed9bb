"""A design with one or several running variables and any treated region, checked."""

import dataclasses
import operator
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._data import matching, traps, validate
from jaxrd._data.columns import Source
from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import Column, Columns, RegionOptions
from jaxrd._data.matching import Axis
from jaxrd._data.score import Score, read_score
from jaxrd._data.specification import Specification, read_specification
from jaxrd._data.study import Study, probed, read_study
from jaxrd._errors import InputError
from jaxrd._methods.minimax.free_part import DIRECTIONS, NORMS, Geometry
from jaxrd._numerics.types import Flags, Floats, Indices

COMPARISONS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}


class Region(NamedTuple):
    """A request whose treated rows may be any. Its own arrays hold only the usable rows."""

    study: Study
    specification: Specification  # its `treated` is None unless a comparison decides
    rows: Indices | slice  # the usable ones, in the study
    x: Floats  # (rows, scores), less the cutoff
    treated: Flags
    cutoff: Floats  # (scores,)
    scale: Floats  # (scores,)
    x_names: list[str]
    geometry: Geometry
    axis: Axis  # the scores, as an option may label them

    @property
    def y(self) -> Floats:
        return self.study.outcomes.values[self.rows, 0]

    @property
    def columns(self) -> Floats:
        """The outcome, any treatment and then any covariates: (columns, rows)."""
        study = self.study
        parts = study.outcomes.values, study.treatment, study.covariates
        return np.column_stack([part for part in parts if part is not None])[self.rows].T

    @property
    def weight(self) -> Floats | None:
        return None if self.study.weight is None else self.study.weight[self.rows]

    @property
    def sizes(self) -> Floats:
        """How many observations each row is the mean of."""
        weight = None if self.specification.method.is_survey else self.weight
        return np.ones(len(self.x)) if weight is None else weight

    @property
    def sigma2(self) -> Floats | None:
        """(rows, columns, columns)."""
        return None if self.study.sigma2 is None else self.study.sigma2[self.rows, 0]

    @property
    def cluster(self) -> Indices | None:
        return None if self.study.cluster is None else self.study.cluster[:, self.rows]

    @property
    def treats_left(self) -> bool:
        """Whether the treated rows are reported as the left side, as only a rule can make them."""
        return self.specification.treated in ("<", "<=")

    def by_input_row(self, values: Floats) -> Floats:
        """One value for each input row, and 0 for those dropped."""
        result = np.zeros(len(self.study.x))
        result[self.rows] = values[: len(self.x)]
        return result


def read_region(
    y: Column, x: Columns, chosen: RegionOptions, *, takes_sigma2: bool = True
) -> Region:
    given: Any = chosen.treated
    is_rule = isinstance(given, str) and (given in COMPARISONS or chosen.data is None)
    specification = read_specification(chosen, has_cutoff=is_rule)
    inputs, rule = Inputs(chosen.data), specification.treated
    inputs.column("y", y)  # whose length tells several columns of x from several rows
    parts = inputs.split("x", x)
    axis = scores_axis("x", [label for label, _ in parts])
    scores = _read_scores(inputs, parts, axis, matching.in_order("cutoff", chosen.cutoff, axis))
    values, count = np.column_stack([score.x for score in scores]), len(scores)
    cutoff, x_names = np.array([s.cutoffs for s in scores]), [s.name for s in scores]
    if rule is None:
        treated = _read_indicator(inputs, given)
    elif count == 1:
        treated = COMPARISONS[rule](values[:, 0], cutoff[0])
    else:
        raise InputError(
            f"treated={rule!r} cannot be used when x has {count} columns. "
            "Pass a boolean column that marks the treated rows."
        )
    first = dataclasses.replace(
        scores[0],
        name=listed_names(x_names),
        cutoff_name=listed_names([score.cutoff_name for score in scores]),
        has_dates=all(score.has_dates for score in scores),
    )
    study = read_study(inputs, first, y, chosen, absorbs=False)
    rows = usable_rows(study)
    scale = _read_scale(matching.in_order("scale", chosen.scale, axis), count)
    norm = validate.number("norm", chosen.norm, "1, 2 or math.inf", _is_norm)
    direction = matching.in_order("direction", chosen.direction, axis)
    geometry = Geometry(_read_directions(direction, count), norm)
    used = values[rows] - cutoff, treated[rows]
    region = Region(study, specification, rows, *used, cutoff, scale, x_names, geometry, axis)
    _check_groups(region, takes_sigma2)
    (observed,) = probed(study, specification.method)
    alone = observed._replace(are_independent=observed.are_independent and count == 1)
    for notice in traps.check(scores[0], rule, [alone]):
        inputs.warn(*notice)
    if observed.are_independent and count > 1:
        traps.check_several_scores(inputs, values, first.name, observed, treated)
    return region


def usable_rows(study: Study) -> Indices | slice:
    return slice(None) if (unusable := study.unusable) is None else np.flatnonzero(~unusable)


def listed_names(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"


def scores_axis(argument: str, labels: Sequence[Hashable]) -> Axis:
    """Its one alias is what summaries call the columns."""
    unnamed = argument if len(labels) == 1 else argument + "[{}]"
    shown = [k if isinstance(k, str) else unnamed.format(k) for k in labels]
    return matching.columns_axis("score", labels, shown)


def _read_scores(
    inputs: Inputs, parts: Sequence[tuple[Hashable, Source]], axis: Axis, cutoff: Source
) -> list[Score]:
    """Each running variable with its own cutoff, which may be a number, a date or a column."""
    is_one = isinstance(cutoff, str) or not np.iterable(cutoff)
    if not is_one and len(cutoff) != len(parts) and len(parts) > 1:
        wanted = f"one value or column name, or one for each of x's {len(parts)} columns"
        raise validate.refuse("cutoff", cutoff, wanted)
    cutoffs = list(cutoff) if not is_one and len(cutoff) == len(parts) else [cutoff] * len(parts)
    return [
        read_score(inputs, part, point, x_name=str(name))
        for (_, part), point, name in zip(parts, cutoffs, axis.aliases[0], strict=True)
    ]


def _read_indicator(inputs: Inputs, value: object) -> NDArray[np.bool_]:
    values = inputs.numeric("treated", value)
    invalid = (values != 0) & (values != 1) & ~np.isnan(values)
    if invalid.any():
        raise InputError(
            f"treated is {values[invalid.argmax()]:g} in row {invalid.argmax()}. "
            "Pass True or 1 for treated rows, and False or 0 for the others."
        )
    return values == 1


def _read_directions(direction: Source, d: int) -> tuple[str | None, ...]:
    is_single = isinstance(direction, str) or not np.iterable(direction)
    each = [direction] * d if is_single else list(direction)
    if len(each) != d:
        raise validate.refuse("direction", direction, f"one, or one for each of x's {d} columns")
    checked = (validate.choice("direction", entry, DIRECTIONS) for entry in each)
    return tuple(entry and str(entry) for entry in checked)


def _read_scale(scale: object, d: int) -> Floats:
    if scale is None:
        return np.ones(d)
    values = validate.array("scale", scale, "positive, finite numbers", validate.is_length)
    if values.shape not in ((), (d,)):
        wanted = f"one positive number, or one for each of x's {d} columns"
        raise validate.refuse("scale", scale, wanted)
    return values + np.zeros(d)


def _is_norm(values: Floats) -> Flags:
    return np.isin(values, NORMS)


def _check_groups(region: Region, takes_sigma2: bool) -> None:
    treated = int(np.count_nonzero(region.treated))
    count, group = min((treated, "treated"), (len(region.x) - treated, "untreated"))
    if not count:
        rule = region.specification.treated
        by_rule = f"treated={rule!r} with cutoff={region.study.names.cutoff}"
        raise InputError(
            f"{by_rule if rule else 'treated'} leaves no {group} rows. "
            "Pass a cutoff and a treatment rule with rows on both sides."
        )
    if count == 1 and region.sigma2 is None:
        remedy = "cutoff and treated, or pass sigma2" if takes_sigma2 else "cutoff and treated"
        raise InputError(
            f"Only one row is {group}, so its variance cannot be estimated. Check {remedy}."
        )
