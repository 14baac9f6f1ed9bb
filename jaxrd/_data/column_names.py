"""The names of a table's columns, and why one is not among them."""

from collections.abc import Hashable, Mapping

import numpy as np

from jaxrd._data.columns import Source
from jaxrd._errors import InputError, suggest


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
    """The column that an `argument` names."""
    name = name.item() if isinstance(name, np.generic) else name
    if names is None:
        raise InputError(
            f"{argument}={name!r} is not an array. To use it as a column name, also pass data=."
        )
    if name not in names:
        advice = _cause(name, table, names) + suggest(name, names)
        raise InputError(f"{argument}={name!r} is not in data. {advice}")
    if names.count(name) > 1:
        raise InputError(
            f"{argument}={name!r} is ambiguous: data has {names.count(name)} columns of the same "
            "name. Drop or rename the duplicates."
        )
    return table[name]


def _cause(name: Hashable, table: Source, names: list[Hashable]) -> str:
    if name in getattr(getattr(table, "index", None), "names", ()):
        return "It is the table's index: pass data.reset_index(). "
    spelled = [str(entry) for entry in names]
    if any("\0" in entry or entry.startswith(("ÿþ", "þÿ", "ï»¿")) for entry in spelled):
        return "The names are garbled: read the file with its own encoding=. "
    for separator in ";\t|, ":
        if len(names) == 1 and str(name) in spelled[0].replace('"', "").split(separator):
            return f"The table has one column: read the file with sep={separator!r}. "
    has_title = len(names) == 1 and " " in spelled[0]
    if has_title or any(entry.startswith("Unnamed: ") for entry in spelled[1:]):
        return "If the file has lines above its header, read it with skiprows=. "
    if isinstance(name, str) and sum(part in names for part in name.replace(",", " ").split()) > 1:
        return "Pass several names as a list. "
    return ""
