"""The names of a table's columns, and the columns that an argument stands for."""

from collections.abc import Hashable, Mapping, Sized
from typing import cast

import numpy as np

from jaxrd._data.advice import as_with, is_expression, library_of, refuse_expression
from jaxrd._data.columns import Source, to_array
from jaxrd._errors import InputError, suggest
from jaxrd._numerics.types import Array


def names_in(table: Source) -> list[Hashable] | None:
    """The column names of a dict, a structured array, or a pandas, Polars or Arrow table."""
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, np.ndarray):
        return list(table.dtype.names) if table.dtype.names else None
    if not hasattr(table, "shape"):
        return None
    names = getattr(table, "column_names", None) if hasattr(table, "schema") else None
    if names is None and len(table.shape) == 2:
        names = getattr(table, "columns", None)
    return None if names is None else list(names)


def is_name(value: object) -> bool:
    return isinstance(value, str | int | np.integer) and not isinstance(value, bool)


def find(argument: str, name: Source, table: Source, names: list[Hashable] | None) -> Source:
    """The column that an `argument` names, or the argument itself if it is no name."""
    if not is_name(name):
        refuse_expression(argument, name)
        return name
    name = name.item() if isinstance(name, np.generic) else name
    if names is None:
        raise InputError(
            f"{argument}={name!r} is not an array. To use it as a column name, also pass data=."
        )
    require(argument, name, table, names)
    return table[name]


def require(argument: str, name: Hashable, table: Source, names: list[Hashable]) -> None:
    """That exactly one of the table's columns has this name."""
    if name not in names:
        advice = _cause(name, table, names) + suggest(name, names)
        raise InputError(f"{argument}={name!r} is not in data. {advice}")
    if names.count(name) > 1:
        raise InputError(
            f"{argument}={name!r} is ambiguous: data has {names.count(name)} columns of the same "
            "name. Drop or rename the duplicates."
        )


def _cause(name: Hashable, table: Source, names: list[Hashable]) -> str:
    if library_of(table) == "pandas" and name in getattr(getattr(table, "index", 0), "names", ()):
        return "It is the table's index: pass data.reset_index(). "
    spelled = [str(entry) for entry in names]
    if any("\0" in entry or entry.startswith(("ÿþ", "þÿ", "ï»¿")) for entry in spelled):
        return f"The names are garbled: read the file in its encoding{as_with('encoding', table)}. "
    for separator in ";\t|, ":
        if len(names) == 1 and str(name) in spelled[0].replace('"', "").split(separator):
            way = as_with("separator", table, repr(separator))
            return f"The table has one column: read the file as split by {separator!r}{way}. "
    has_title = len(names) == 1 and " " in spelled[0]
    if has_title or any(entry.startswith(("Unnamed: ", "_duplicated_")) for entry in spelled[1:]):
        return f"If the file has lines above its header, skip them{as_with('skip lines', table)}. "
    if isinstance(name, str) and sum(part in names for part in name.replace(",", " ").split()) > 1:
        return "Pass several names as a list. "
    return ""


def label(value: Source, default: str) -> str:
    """What to call an argument in a summary: its column name, if it has one."""
    if is_name(value):
        return str(value) or default
    name = getattr(value, "name", None)
    return name if isinstance(name, str) and name else default


def split(
    argument: str, value: Source, table: Source, rows: int | None
) -> list[tuple[Hashable, Source]]:
    """One or several columns as (label, column) pairs. `rows` is their length, if that is known."""
    refuse_expression(argument, value)
    own, known = names_in(value), names_in(table)
    if own is not None:
        if len(set(own)) < len(own):
            raise InputError(f"{argument} has two columns of the same name. Rename one of them.")
        parts = [(name, value[name]) for name in own]
    elif getattr(value, "nlevels", 1) > 1:  # a pandas MultiIndex
        parts = [(name or k, value.get_level_values(k)) for k, name in enumerate(value.names)]
    elif (listed := _listed_names(value, table, known, rows)) or _lists_columns(value, known, rows):
        parts = [
            (part if is_name(part) else label(part, "") or k, part)
            for k, part in enumerate(value if listed is None else listed)
        ]
    elif (array := _as_matrix(argument, find(argument, value, table, known))) is None:
        parts = [(label(value, "") or 0, value)]
    else:
        parts = list(enumerate(array.T))
    for _, part in parts:
        refuse_expression(argument, part)
    if not parts:
        raise InputError(f"{argument} has no columns. Pass at least one, or leave it out.")
    return parts


def _as_matrix(argument: str, value: Source) -> Array | None:
    """`value`, if it holds several columns."""
    if len(getattr(value, "shape", ())) == 1 or hasattr(value, "null_count"):
        return None
    array = to_array(argument, value)
    return array if array.ndim == 2 else None


def _listed_names(
    value: Source, table: Source, known: list[Hashable] | None, rows: int | None
) -> list[Source] | None:
    """The entries of a sequence of column names, or `None` if it is anything else."""
    if not known or not isinstance(value, Sized) or isinstance(value, str):
        return None
    if len(getattr(value, "shape", [0])) != 1 or not len(value):
        return None
    rows, is_short = rows or len(table[known[0]]), len(value) <= len(known)
    if not is_short and (len(value) == rows or not isinstance(value, list | tuple)):
        return None
    listed = value.to_pylist() if hasattr(value, "to_pylist") else cast(Source, value)
    entries = [entry.item() if isinstance(entry, np.generic) else entry for entry in listed]
    if isinstance(entries[0], str):
        return entries if len(value) != rows or entries[0] in known else None
    return entries if is_short and len(value) != rows and type(entries[0]) is int else None


def _lists_columns(value: Source, known: list[Hashable] | None, rows: int | None) -> bool:
    """Whether `value` is a list of columns, and not a list of rows."""
    if not isinstance(value, list | tuple):
        return False
    if not value:
        return True
    if rows is None or len(value) == rows:
        return False
    if isinstance(value[0], str):  # names without data, which `find` explains
        return known is None and len(value) < rows / 2
    if any(map(is_expression, value[:8])):  # which `split` explains
        return True
    is_column = hasattr(value[0], "__len__") and getattr(value[0], "ndim", 1) == 1
    return is_column and len(value[0]) == rows
