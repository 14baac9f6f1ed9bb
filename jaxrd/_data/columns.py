"""One column of any array or table library, as numbers, dates or labels."""

import datetime
import decimal
import numbers
import warnings
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from jaxrd._errors import InputError
from jaxrd._numerics.types import Array, Floats

# One column from any array or table library. They share no type, so each is read by its attributes.
Source: TypeAlias = Any

_NUMBER_TYPES = (numbers.Real, decimal.Decimal, np.bool_)
_DATE_TYPES = (datetime.date, np.datetime64)
_DAY = np.timedelta64(1, "D")


def declared_type(value: Source) -> str:
    """The name of a table library's type for the column, in lower case."""
    if isinstance(value, np.ndarray):
        return ""
    return str(getattr(value, "dtype", getattr(value, "type", ""))).lower()


def decoded(value: Source) -> Source:
    """An Arrow dictionary as its values. Arrow's own conversion to NumPy fills in nulls."""
    is_coded = str(getattr(value, "type", "")).startswith("dictionary")
    return value.cast(value.type.value_type) if is_coded else value


def to_array(name: str, value: Source) -> Array:
    """`value` as a NumPy array that may share its memory, and so must never be written to."""
    if isinstance(value, np.ma.MaskedArray):
        if value.dtype.kind in "biuf":
            return np.ma.filled(value.astype(np.float64), np.nan)
        if value.dtype.kind in "Mm":
            return value.filled(value.dtype.type("NaT"))
        return np.where(np.ma.getmaskarray(value), np.array(None), value.data.astype(object))
    if getattr(getattr(value, "dtype", None), "tz", None) is not None:
        value = (value.dt if hasattr(value, "dt") else value).tz_convert(None)  # to UTC
    try:
        array = np.asarray(decoded(value))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array ({error}). Pass rows of equal length.") from None
    if array.dtype.kind in "US" and isinstance(value, list | tuple):
        return np.array(value, object)  # NumPy would turn numbers and NaN among text into text
    return array


def is_missing(entry: object) -> bool:
    if entry is None or entry is np.ma.masked or type(entry).__name__ == "NAType":
        return True
    return not isinstance(entry, str) and bool(np.any(entry != entry))


def _first_present(array: Array) -> object:
    return next((entry for entry in array.flat if not is_missing(entry)), None)


def is_dates(array: Array) -> bool:
    if array.dtype == object:
        return isinstance(_first_present(array), _DATE_TYPES)
    return array.dtype.kind == "M"


def holds_dates(cutoff: Source) -> bool:
    """Whether a cutoff that has passed its checks is a date, or text that spells one."""
    first = cutoff if isinstance(cutoff, float | int) else np.ravel(cutoff)[0]
    return isinstance(first, (*_DATE_TYPES, str))


def is_text(array: Array) -> bool:
    if array.dtype == object:
        return isinstance(_first_present(array), str | bytes)
    return array.dtype.kind in "UST"


def to_floats(name: str, array: Array) -> Floats:
    """Float64, with NaN for every kind of missing entry. Time spans count in days."""
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind == "m":
        return array / _DAY
    values = np.full(array.size, np.nan)
    for position, entry in enumerate(array.flat):
        if isinstance(entry, _NUMBER_TYPES):
            values[position] = entry
        elif not is_missing(entry):
            shown = entry.item() if isinstance(entry, np.str_) else entry
            raise InputError(
                f"{name} holds {shown!r} in row {position // (array.size // len(array))}, which is "
                "not a number. Convert the column to numbers, with NaN for missing entries."
            )
    return values.reshape(array.shape)


def as_stored(cutoffs: Floats, x: Array) -> Floats:
    """Cutoffs as a float32 column stores them, where it has rows at one.

    float32 holds 2.3 as 2.29999995, which would put rows at the cutoff on its wrong side.
    """
    if x.dtype.kind != "f" or x.dtype.itemsize >= 8:
        return cutoffs
    with np.errstate(over="ignore"):
        stored = cutoffs.astype(x.dtype)
    return np.where(np.isin(stored, x), stored, cutoffs)


def to_dates(name: str, array: Array) -> NDArray[np.datetime64]:
    """Dates, in UTC where a time zone is given, with NaT for missing entries."""
    if array.dtype.kind == "M":
        return array.astype(np.promote_types(array.dtype, "datetime64[s]"), copy=False)
    dates = np.full(array.size, np.datetime64("NaT", "us"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy warns when it converts a time zone to UTC
        for position, entry in enumerate(array.flat):
            try:
                if isinstance(entry, (*_DATE_TYPES, str)) and not is_missing(entry):
                    dates[position] = entry
                elif not is_missing(entry):
                    raise ValueError
            except ValueError:
                shown = entry.item() if isinstance(entry, np.generic) else entry
                raise InputError(
                    f"{name} holds {shown!r}, but the running variable holds dates. "
                    "Pass dates for both, such as np.datetime64('2020-01-31')."
                ) from None
    return dates.reshape(array.shape)


def days_between(dates: NDArray[np.datetime64], origin: np.datetime64) -> Floats:
    """Subtracting before dividing keeps evenly spaced times evenly spaced."""
    return np.asarray((dates - origin) / _DAY, np.float64)
