"""One column of any array or table library, as an array or as numbers."""

import decimal
import importlib
import numbers
from typing import Any, TypeAlias

import numpy as np

from jaxrd._errors import InputError
from jaxrd._numerics.types import Array, Floats

# One column from any array or table library. They share no type, so each is read by its attributes.
Source: TypeAlias = Any

_NUMBER_TYPES = (numbers.Real, decimal.Decimal, np.bool_)
DAY = np.timedelta64(1, "D")


def declared_type(value: Source) -> str:
    """The name of a table library's type for the column, in lower case."""
    if isinstance(value, np.ndarray):
        return ""
    return str(getattr(value, "dtype", getattr(value, "type", ""))).lower()


def decoded(value: Source) -> Source:
    """An Arrow dictionary as its values. Arrow's own conversion to NumPy fills in nulls."""
    if not str(getattr(value, "type", "")).startswith("dictionary"):
        return value
    if str(value.type.value_type) == "string_view":  # which Arrow cannot decode in one step
        arrow = importlib.import_module("pyarrow")
        value = value.cast(arrow.dictionary(value.type.index_type, arrow.large_string()))
    return value.cast(value.type.value_type)


def to_array(name: str, value: Source) -> Array:
    """`value` as a NumPy array that may share its memory, and so must never be written to."""
    if isinstance(value, np.ma.MaskedArray):
        if value.dtype.kind in "biuf":  # float32 stays so, as its rounding matters at the cutoff
            return np.ma.filled(value if value.dtype.kind == "f" else value.astype(float), np.nan)
        if value.dtype.kind in "Mm":
            return value.filled(value.dtype.type("NaT"))
        return np.where(np.ma.getmaskarray(value), np.array(None), value.data.astype(object))
    if getattr(getattr(value, "dtype", None), "tz", None) is not None:
        value = (value.dt if hasattr(value, "dt") else value).tz_convert(None)  # to UTC
    try:
        array = _converted(value)
    except MemoryError:
        raise
    except Exception as error:  # each library has its own kinds
        if kind := declared_type(value):
            raise unreadable(name, kind) from error
        raise InputError(f"{name} is not an array ({error}). Pass rows of equal length.") from None
    if array.dtype.kind in "US" and isinstance(value, list | tuple):
        return np.array(value, object)  # NumPy would turn numbers and NaN among text into text
    return array


def _converted(value: Source) -> Array:
    if declared_type(value) in ("int128", "uint128"):  # Polars's, which NumPy lacks
        return np.array(value.to_list(), object)
    try:
        return np.asarray(decoded(value))
    except NotImplementedError:  # Arrow has types that it converts only to Python's
        return np.array(value.to_pylist(), object)


def unreadable(name: str, kind: str) -> InputError:
    return InputError(
        f"{name} has the type {kind}, which is not one number, date or label for each row. "
        "Convert it to one of those, or split it into columns."
    )


def is_missing(entry: object) -> bool:
    if entry is None or entry is np.ma.masked or type(entry).__name__ == "NAType":
        return True
    return not isinstance(entry, str) and bool(np.any(entry != entry))


def first_present(array: Array) -> object:
    return next((entry for entry in array.flat if not is_missing(entry)), None)


def is_text(array: Array) -> bool:
    if array.dtype == object:
        return isinstance(first_present(array), str | bytes)
    return array.dtype.kind in "UST"


def to_floats(name: str, array: Array) -> Floats | None:
    """Float64, with NaN for every kind of missing entry. Time spans count in days.

    `None` if there is text in it.
    """
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind == "m":
        return array / DAY
    values = np.full(array.size, np.nan)
    for position, entry in enumerate(array.flat):
        if isinstance(entry, _NUMBER_TYPES):
            values[position] = entry
        elif isinstance(entry, str | bytes):
            return None
        elif not is_missing(entry):
            raise InputError(
                f"{name} holds {entry!r} in row {position // (array.size // len(array))}, which is "
                "not a number. Convert the column to numbers, with NaN for missing entries."
            )
    return values.reshape(array.shape)
