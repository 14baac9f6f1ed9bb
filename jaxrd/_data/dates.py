"""Dates of any library, periods and ISO text, as times on a local clock."""

import contextlib
import datetime
import importlib
import re
import zoneinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._data import advice, columns
from jaxrd._data.columns import Source
from jaxrd._errors import InputError
from jaxrd._numerics.types import Array, Floats

Times = NDArray[np.datetime64]

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE_LIKE = (
    rf"(?i)\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}(?![.\d])|\d{{4}}[-/]\d\d?$|\d\d?/\d{{4}}$|\d{{4}}-?[qmw]\d"
    rf"|q\d\W?\d{{4}}|\d{{1,4}}\W?{_MONTH}\W*\d|(\w+,? )?{_MONTH}\W*\d|\d{{4}}年"
)


class Dates(NamedTuple):
    clock: Times  # what a clock showed in the dates' own zone; NaT where missing
    zones: list[datetime.tzinfo]  # each distinct one


def looks_like_a_date(entry: object) -> bool:
    if isinstance(entry, str):
        return re.match(_DATE_LIKE, entry.strip()) is not None
    return isinstance(entry, datetime.date | np.datetime64) or type(entry).__name__ == "Period"


def are_dates(array: Array) -> bool:
    if array.dtype.kind not in "OUT":
        return array.dtype.kind == "M"
    # A few entries are tried, so that a stray first one is blamed and not all the others.
    return any(map(looks_like_a_date, [*array.flat[:5], columns.first_present(array)]))


def on_local_clock(value: Source) -> tuple[Source, list[datetime.tzinfo]]:
    """A table library's zoned dates or periods as plain dates, and their zone if they have one."""
    kind = getattr(value, "dtype", getattr(value, "type", None))
    if isinstance(kind, np.dtype | None):
        return value, []
    methods: Source = getattr(value, "dt", value)
    if columns.declared_type(value).startswith("period"):
        return methods.to_timestamp(), []
    zone = zone_of(value)
    if zone is None:
        return value, []
    if hasattr(methods, "tz_localize"):
        plain = methods.tz_localize(None)
    elif hasattr(methods, "replace_time_zone"):
        plain = methods.replace_time_zone(None)
    else:
        plain = importlib.import_module("pyarrow.compute").local_timestamp(value)
    return plain, [zone]


def zone_of(value: Source) -> datetime.tzinfo | None:
    """The time zone in a table library's type."""
    kind = getattr(value, "dtype", getattr(value, "type", None))
    zone = getattr(getattr(kind, "pyarrow_dtype", kind), "tz", getattr(kind, "time_zone", None))
    return _named_zone(zone) if isinstance(zone, str) else zone


def _named_zone(name: str) -> datetime.tzinfo:
    if name[0] in "+-":
        return datetime.datetime.strptime(name, "%z").tzinfo or datetime.UTC
    return datetime.UTC if name == "UTC" else zoneinfo.ZoneInfo(name)


def read_dates(name: str, value: Source, zone: datetime.tzinfo | None = None) -> Dates:
    """Dates that have a zone are moved to `zone`, if one is given."""
    plain, zones = on_local_clock(value)
    if zones and zone is not None and zones != [zone]:
        plain = np.array(value.to_pylist() if hasattr(value, "to_pylist") else list(value), object)
    array = columns.to_array(name, plain)
    if array.dtype.kind == "M":
        return Dates(array.astype(np.promote_types(array.dtype, "M8[s]"), copy=False), zones)
    entries = array.ravel().tolist()
    # Equal text is parsed once. Equal moments are not merged, as their zones may differ.
    keys = [entry if isinstance(entry, str) else row for row, entry in enumerate(entries)]
    clocks: dict[str | int, np.datetime64] = {}
    for row, key in enumerate(keys):
        if key in clocks:
            continue
        moment = _moment(name, entries[row], f" in row {row}" if array.ndim else "", value)
        if isinstance(moment, datetime.datetime) and moment.tzinfo is not None:
            zones += [moment.tzinfo] * (moment.tzinfo not in zones)
            moment = (moment.astimezone(zone) if zone else moment).replace(tzinfo=None)
        clocks[key] = np.datetime64("NaT" if moment is None else moment, "us")
    return Dates(np.array([clocks[key] for key in keys], "M8[us]").reshape(array.shape), zones)


def _moment(name: str, entry: Source, place: str, source: Source) -> Source:
    """The entry as a date of Python or NumPy, or `None` if it is missing."""
    if columns.is_missing(entry):
        return None
    if not isinstance(entry, str):
        if looks_like_a_date(entry):
            return getattr(entry, "start_time", entry)
        raise InputError(
            f"{name} holds {entry!r}{place}, but the running variable holds dates. "
            "Pass dates for both, such as cutoff='2020-01-31'."
        )
    text = entry.strip()
    with contextlib.suppress(ValueError):
        if re.match(r"\d{4}-\d\d-\d\d", text):
            return datetime.datetime.fromisoformat(text)
        if re.fullmatch(r"\d{4}(-\d\d)?|NaT|", text):
            return np.datetime64(text, "us")
    raise InputError(
        f"{name} holds the text {entry!r}{place}, which is not an ISO date such as '2020-01-31'. "
        f"Parse it with its own format{advice.as_with('parse dates', source)}, and leave missing "
        "entries empty."
    )


def days_between(dates: Times, origin: Times | np.datetime64) -> Floats:
    """Subtracting before dividing keeps evenly spaced times evenly spaced."""
    return np.asarray((dates - origin) / columns.DAY, np.float64)
