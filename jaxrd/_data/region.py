"""A design with one or several running variables and any treated region, checked."""

import operator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._data import options, traps
from jaxrd._data.columns import Source
from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import Column, Columns, RegionOptions
from jaxrd._data.running import Running, read_running
from jaxrd._data.sampling import Sampling, read_sampling
from jaxrd._data.specification import MAX_NEIGHBORS, read_se, read_treated
from jaxrd._errors import InputError
from jaxrd._methods.minimax.remainders import DIRECTIONS, NORMS, Geometry
from jaxrd._numerics.types import Flags, Floats

_COMPARISONS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}


class Region(NamedTuple):
    """The complete rows, in the caller's order."""

    x: Floats  # (rows, d), less the cutoff
    y: Floats
    treated: NDArray[np.bool_]
    sigma2: Floats | None
    sampling: Sampling
    rows: NDArray[np.intp] | None  # their positions in the input, unless they are all of it
    n_input: int
    n_dropped: int
    cutoff: Floats  # (d,)
    rule: str | None  # the comparison with the cutoff, if one decides who is treated
    direction: tuple[str | None, ...]
    norm: float
    scale: Floats  # (d,)
    se: str
    neighbors: int
    names: dict[str, str]  # what to call y, x and the cutoff
    x_names: list[str]
    has_dates: bool
    warnings: list[str]  # about the data, and already issued
    notes: list[tuple[str, str]]  # lines of a summary, on how the data were read

    @property
    def geometry(self) -> Geometry:
        return Geometry(self.direction, self.norm)

    @property
    def treats_left(self) -> bool:
        """Whether the treated rows are reported as the left side, as only a rule can make them."""
        return "<" in (self.rule or "")

    def spread(self, values: Floats) -> Floats:
        """One value for each input row, and 0 for those dropped."""
        result = np.zeros(self.n_input)
        result[slice(None) if self.rows is None else self.rows] = values[: len(self.y)]
        return result


def read_region(
    y: Column, x: Columns, chosen: RegionOptions, *, takes_sigma2: bool = True
) -> Region:
    inputs = Inputs(chosen.data)
    outcome = inputs.numeric("y", y)
    given = chosen.treated
    is_rule = isinstance(given, str) and (given in _COMPARISONS or chosen.data is None)
    rule = read_treated(str(given)) if is_rule else None
    running = _read_scores(inputs, x, chosen.cutoff)
    scores, x_names = np.column_stack([one.x for one in running]), [one.name for one in running]
    cutoff = np.array([one.cutoffs for one in running])
    if rule is None:
        treated = _read_indicator(inputs, given)
    elif len(cutoff) == 1:
        treated = _COMPARISONS[rule](scores[:, 0], cutoff[0])
    else:
        raise InputError(
            f"treated={rule!r} cannot be used when x has {len(cutoff)} columns. "
            "Pass a boolean column that marks the treated rows."
        )
    sigma2 = None if chosen.sigma2 is None else inputs.non_negative("sigma2", chosen.sigma2)
    sampling = read_sampling(inputs, chosen.weights, chosen.survey_weights, chosen.cluster)
    rows = sampling.positive_among(inputs.complete_rows())
    kept = slice(None) if rows is None else rows

    point = _listed([one.cutoff_name for one in running])
    region = Region(
        x=scores[kept] - cutoff,
        y=outcome[kept],
        treated=treated[kept],
        sigma2=None if sigma2 is None else sigma2[kept],
        sampling=sampling.of(kept),
        rows=rows,
        n_input=len(outcome),
        n_dropped=inputs.n_dropped,
        cutoff=cutoff,
        rule=rule,
        direction=_read_directions(chosen.direction, len(cutoff)),
        norm=options.number("norm", chosen.norm, "1, 2 or math.inf", _is_norm),
        scale=_read_scale(chosen.scale, len(cutoff)),
        se=read_se(
            chosen.se,
            chosen.sigma2,
            chosen.cluster,
            ("nn", "supplied", *["ehw"] * (chosen.cluster is not None)),
        ),
        neighbors=options.integer("neighbors", chosen.neighbors, 1, MAX_NEIGHBORS),
        names={"y": inputs.label(y, "y"), "x": _listed(x_names), "cutoff": point},
        x_names=x_names,
        has_dates=all(one.has_dates for one in running),
        warnings=inputs.warnings,
        notes=inputs.notes,
    )
    _check_groups(region, takes_sigma2)
    has_sizes = chosen.weights is not None and region.se == "nn"
    sizes = sampling.weight if has_sizes else None
    y_name, are_independent, is_one = region.names["y"], sampling.cluster is None, len(running) == 1
    observed = traps.Observed(outcome, y_name, are_independent and is_one, sizes)
    traps.check(inputs, running[0], rule, [observed])
    if are_independent and not is_one:
        traps.check_copies(inputs, scores, region.names["x"], outcome, y_name)
    return region


def _listed(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"


def _for_each_column(name: str, value: object, values: Floats, d: int, wanted: str) -> Floats:
    if values.shape not in ((), (d,)):
        raise options.refuse(name, value, f"{wanted}, or one for each of x's {d} columns")
    return values + np.zeros(d)


def _read_scores(inputs: Inputs, x: Source, cutoff: Source) -> list[Running]:
    """Each running variable with its own cutoff, which may be a number, a date or a column."""
    parts = inputs.split("x", x)
    is_one = isinstance(cutoff, str) or not np.iterable(cutoff)
    if not is_one and len(cutoff) != len(parts) and len(parts) > 1:
        wanted = f"one value or column name, or one for each of x's {len(parts)} columns"
        raise options.refuse("cutoff", cutoff, wanted)
    cutoffs = list(cutoff) if not is_one and len(cutoff) == len(parts) else [cutoff] * len(parts)
    unnamed = "x" if len(parts) == 1 else "x[{}]"
    return [
        read_running(inputs, part, point, x_name=k if isinstance(k, str) else unnamed.format(k))
        for (k, part), point in zip(parts, cutoffs, strict=True)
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
        raise options.refuse("direction", direction, f"one, or one for each of x's {d} columns")
    checked = (options.choice("direction", entry, DIRECTIONS) for entry in each)
    return tuple(entry and str(entry) for entry in checked)


def _read_scale(scale: object, d: int) -> Floats:
    if scale is None:
        return np.ones(d)
    values = options.array("scale", scale, "positive, finite numbers", _is_positive_and_finite)
    return _for_each_column("scale", scale, values, d, "one positive number")


def _is_positive_and_finite(values: Floats) -> Flags:
    return (values > 0) & np.isfinite(values)


def _is_norm(values: Floats) -> Flags:
    return np.isin(values, NORMS)


def _check_groups(region: Region, takes_sigma2: bool) -> None:
    treated = int(np.count_nonzero(region.treated))
    count, group = min((treated, "treated"), (len(region.y) - treated, "untreated"))
    if not count:
        by_rule = f"treated={region.rule!r} with cutoff={region.names['cutoff']}"
        raise InputError(
            f"{by_rule if region.rule else 'treated'} leaves no {group} rows. "
            "Pass a cutoff and a treatment rule with rows on both sides."
        )
    if count == 1 and region.sigma2 is None:
        raise InputError(
            f"Only one row is {group}, so its variance cannot be estimated. "
            f"Check cutoff and treated{', or pass sigma2' * takes_sigma2}."
        )
