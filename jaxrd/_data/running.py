"""The running variable and its cutoff: numbers or dates; one value, several or a column."""

from typing import NamedTuple

import numpy as np

from jaxrd._data import dates, options, rounding
from jaxrd._data.columns import Source
from jaxrd._data.inputs import Inputs
from jaxrd._data.labels import Labels
from jaxrd._errors import InputError
from jaxrd._numerics.types import Array, Floats, Indices

_MOST_PLAIN_CUTOFFS = 6  # more, and one for each row, are taken for a column


class Running(NamedTuple):
    x: Floats  # dates are days from the first cutoff; with a column of cutoffs, x is less those
    cutoffs: Floats  # in the same units, and so 0 for a column
    has_dates: bool
    name: str  # what to call x
    cutoff_name: str  # and the first cutoff
    row_cutoffs: Array | None = None  # a column of cutoffs, as numbers or dates

    def shared_cutoffs(self, groups: Labels | None, rows: Indices | None) -> Array | None:
        """For each group, the cutoff that its `rows` share, and NaN or NaT if there is none."""
        if self.row_cutoffs is None:
            return None
        kept = slice(None) if rows is None else rows
        values = self.row_cutoffs[kept]
        codes = np.zeros(len(values), np.intp) if groups is None else groups.codes[kept]
        none = np.array("NaT" if self.has_dates else np.nan, values.dtype)
        shared = np.full(1 if groups is None else len(groups.levels), none)
        shared[codes] = values
        shared[codes[shared[codes] != values]] = none
        if self.has_dates and not (shared > (days := shared.astype("M8[D]"))).any():
            return days  # which print without a time
        return shared


def read_running(
    inputs: Inputs,
    x: Source,
    cutoff: Source,
    name: str = "cutoff",
    *,
    batch: bool = False,
    x_name: str = "",
) -> Running:
    """`name` is the cutoff's option. A `batch` may have a sequence of them."""
    source, x_name = inputs.lookup("x", x), x_name or inputs.label(x, "x")
    called = "x" if x_name.partition("[")[0] == "x" else f"x ({x_name})"
    array = inputs.column("x", dates.on_local_clock(source)[0])[1]
    has_dates, is_column = dates.are_dates(array), _names_a_column(inputs, cutoff)
    given = inputs.lookup(name, cutoff) if is_column else cutoff
    if is_column:
        inputs.column(name, dates.on_local_clock(given)[0])
        inputs.notes.append(("Cutoff", f"each row's own, from the column {cutoff}"))
    points: Array
    if has_dates:
        clock, points = _on_one_clock(inputs, source, given, name)
        clock = clock.ravel()
    else:
        values = inputs.floats(called, source, array)
        wanted = "finite numbers, as x holds numbers, or the name of a column of data"
        points = inputs.amounts(name, given) if is_column else options.array(name, given, wanted)

    if is_column and has_dates:
        days = inputs.checked(f"x or {name}", dates.days_between(clock, points.ravel()))
        return Running(days, np.zeros(()), True, x_name, cutoff, points.ravel())
    if is_column:
        centred = rounding.centred(values, points)
        return Running(centred, np.zeros(()), False, f"{x_name} - {cutoff}", "0", points)
    _check_count(inputs, name, cutoff, points, len(array), batch)
    if not has_dates:
        stored = rounding.as_stored(points, array if array.dtype.kind == "f" else values)
        return Running(values, stored, False, x_name, f"{points.flat[0]:.12g}")
    if np.isnat(points).any():
        raise options.refuse(name, cutoff, "a date, as x holds dates")
    days = inputs.checked(called, dates.days_between(clock, points.flat[0]))
    return Running(days, dates.days_between(points, points.flat[0]), True, x_name, str(cutoff))


def _names_a_column(inputs: Inputs, cutoff: object) -> bool:
    """Text does, unless it spells a date or a number that is not also a column's name."""
    if not isinstance(cutoff, str):
        return False
    is_value = dates.looks_like_a_date(cutoff) or not any(map(str.isalpha, cutoff))
    return inputs.has_column(cutoff) or not is_value


def _on_one_clock(inputs: Inputs, x: Source, cutoff: Source, name: str) -> tuple[Array, Array]:
    """The dates and their cutoffs, on the clock of the dates' zone, so a day is a calendar day."""
    clock, zones = dates.read_dates("x", x)
    points, cutoff_zones = dates.read_dates(name, cutoff, zones[0] if len(zones) == 1 else None)
    if len(zones) > 1 and cutoff_zones:  # they share no clock but the cutoff's
        clock = dates.read_dates("x", x, cutoff_zones[0]).clock
        points = dates.read_dates(name, cutoff, cutoff_zones[0]).clock
    if len(zones) == 1:
        inputs.notes.append(("Time zone", str(zones[0])))
    if not zones and cutoff_zones:
        inputs.warn(
            f"{name} has a time zone ({cutoff_zones[0]}) but x has none, so x is taken to be in "
            f"that zone. Give x its zone, as with .dt.tz_localize, or pass a {name} without one."
        )
    return clock, points


def _check_count(
    inputs: Inputs, name: str, cutoff: object, points: Array, rows: int, batch: bool
) -> None:
    if points.shape == (rows,) and rows > _MOST_PLAIN_CUTOFFS:
        remedy = f'To give each row its own, put them in data and pass the name: {name}="column"'
        if not batch:
            raise InputError(f"{name} has a value for each of the {rows:,} rows. {remedy}.")
        if 2 * (distinct := len(np.unique(points))) <= rows:
            inputs.warn(
                f"{name} has a value for each row, and only {distinct:,} distinct ones, so all the "
                f"rows are fitted {rows:,} times over. {remedy}. Add by= for a fit at each."
            )
    if points.ndim > batch or not points.size:
        raise options.refuse(name, cutoff, "one value" + " or a sequence of them" * batch)
