"""Dates and times written as numbers, such as 20200701, whose differences are not time."""

import math
from typing import NamedTuple

import numpy as np

from jaxrd._numerics.types import Floats

_SAMPLE, _GLANCE = 2048, 16
_LEAST_SHARE_IN_RANGE = 0.9  # the rest may be codes for a missing date, such as 0 or 99999999
_LEAST_SHARE_VALID = 0.99
# The log of the odds against plain numbers that is asked for. A leading year is evidence itself.
_ODDS_WITH_A_YEAR, _ODDS = 3.0, 14.0


class _Field(NamedTuple):
    base: int  # 100 for two digits
    lowest: int
    highest: int


_YEAR, _ANY = _Field(10_000, 1700, 2200), _Field(100, 0, 99)
_MONTH, _DAY = _Field(100, 1, 12), _Field(100, 1, 31)
_HOUR, _SIXTY = _Field(100, 0, 24), _Field(100, 0, 59)
_QUARTER = _Field(10, 1, 4)
# Each layout's fields, and the power of ten that makes it a whole number.
_LAYOUTS = {
    "YYYYMMDD": ((_YEAR, _MONTH, _DAY), 1),
    "YYYYMM": ((_YEAR, _MONTH), 1),
    "YYYYWW": ((_YEAR, _Field(100, 0, 53)), 1),
    "YYYYQ": ((_YEAR, _QUARTER), 1),
    "YYYYDDD": ((_YEAR, _Field(1000, 1, 366)), 1),
    "YYYYMMDDhh": ((_YEAR, _MONTH, _DAY, _HOUR), 1),
    "YYYYMMDDhhmm": ((_YEAR, _MONTH, _DAY, _HOUR, _SIXTY), 1),
    "YYYYMMDDhhmmss": ((_YEAR, _MONTH, _DAY, _HOUR, _SIXTY, _SIXTY), 1),
    "YYYY.MM": ((_YEAR, _MONTH), 100),
    "YYYY.Q": ((_YEAR, _QUARTER), 10),
    "MMDDYYYY": ((_MONTH, _DAY, _YEAR), 1),
    "DDMMYYYY": ((_DAY, _MONTH, _YEAR), 1),
    "YYMMDD": ((_ANY, _MONTH, _DAY), 1),
    "YYMM": ((_ANY, _MONTH), 1),
    "MMDD": ((_MONTH, _DAY), 1),
    "hhmm": ((_HOUR, _SIXTY), 1),
    "hhmmss": ((_HOUR, _SIXTY, _SIXTY), 1),
}


def layout_of(x: Floats) -> str | None:
    """How `x` spells dates, if it does and if that leaves gaps, as at the end of a month."""
    glance = sorted(value for value in x[:: len(x) // _GLANCE + 1].tolist() if value == value)
    typical = glance[len(glance) // 2] if glance else 0.0
    is_whole = len(glance) > 0 and not any(value % 1 for value in glance)
    if not (
        is_whole or _YEAR.lowest <= typical <= _YEAR.highest or (typical >= 100 and not typical % 1)
    ):
        return None
    sample = x[:: len(x) // _SAMPLE + 1 | 1]
    values, rows = np.unique(sample[sample == sample], return_counts=True)
    for name, (fields, scale) in _LAYOUTS.items():
        unit = math.prod(field.base for field in fields[1:]) / scale
        low, high = fields[0].lowest * unit, (fields[0].highest + 1) * unit
        if max(low, 100) <= typical < high:
            inside = (low <= values) & (values < high)
            is_most = rows[inside].sum() > _LEAST_SHARE_IN_RANGE * rows.sum()
            if is_most and _spells(values[inside] * scale, fields):
                return name
    return "YYYYMMDD or YYYYMM, less a constant" if is_whole and _skips_alike(values) else None


def _skips_alike(values: Floats) -> bool:
    """Whether distinct `values` fill the same short run of each hundred, as days and months do."""
    places = np.unique(values % 100)
    longest_gap = np.diff(places, append=places[0] + 100).max()
    return len(places) >= _MONTH.highest and len(values) >= 1.9 * len(places) and longest_gap >= 70


def _spells(values: Floats, fields: tuple[_Field, ...]) -> bool:
    """Whether distinct `values` keep to the fields' ranges, where plain numbers would not have."""
    if np.abs(values - np.rint(values)).max() > 0.02:  # which allows for float32
        return False
    rest, odds = np.rint(values).astype(np.int64), 0.0
    for base, lowest, highest in fields[:0:-1]:
        rest, part = np.divmod(rest, base)
        if np.mean((lowest <= part) & (part <= highest)) < _LEAST_SHARE_VALID:
            return False
        # Round numbers keep to a range unaided, and so do those of a single month.
        if len(np.unique(part)) > 2:
            _, sizes = np.unique(rest[part % 50 > 0], return_counts=True)
            odds += (sizes.sum() - sizes.max(initial=0)) * math.log(base / (highest - lowest + 1))
        rest = np.unique(rest)
    return odds > (_ODDS_WITH_A_YEAR if fields[0] is _YEAR else _ODDS)
