"""When two labels are the same one: 17 and "17", or a date in any of its types or as ISO text."""

import contextlib
import datetime
import decimal
import numbers
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

BLANKS = " \t\r\n\xa0\u3000"  # a label of only these is missing
_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?").fullmatch
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d.*)?").fullmatch


def is_blank(label: object) -> bool:
    text = label.decode(errors="replace") if isinstance(label, bytes) else label
    return isinstance(text, str) and not text.strip(BLANKS)


def meaning(label: Any, zone: datetime.tzinfo | None = None) -> Hashable:
    """The same for each spelling of a label. A date is its time on the clock of `zone`."""
    if isinstance(label, tuple):
        return tuple(meaning(part, zone) for part in label)
    label = label.decode(errors="replace") if isinstance(label, bytes) else label
    if isinstance(label, str):
        return _parsed(label, zone)
    if isinstance(label, np.datetime64):
        return label.astype("M8[us]").item()
    if isinstance(label, datetime.datetime):
        return (label.astimezone(zone) if zone and label.tzinfo else label).replace(tzinfo=None)
    if isinstance(label, datetime.date):
        return datetime.datetime.combine(label, datetime.time())
    if isinstance(label, np.timedelta64):
        return label.astype("m8[us]").item()
    if isinstance(label, numbers.Number | np.bool_):
        return label.item() if isinstance(label, np.generic) else label
    return _parsed(str(label), zone)  # such as a period or an interval


def _parsed(label: str, zone: datetime.tzinfo | None) -> Hashable:
    text = label.strip(BLANKS)
    if _NUMBER(text):
        exact = decimal.Decimal(text)
        return int(exact) if exact == int(exact) else float(text)
    if _ISO_DATE(text):
        with contextlib.suppress(ValueError):
            return meaning(datetime.datetime.fromisoformat(text + "-01" * (len(text) == 7)), zone)
    return {"True": True, "False": False}.get(text, label)


def positions(wanted: Sequence[Hashable], among: Sequence[Hashable]) -> list[int]:
    """Where each label is, or -1. Another spelling counts only if it can stand for no other."""
    exact = {label: k for k, label in enumerate(among)}
    found = [exact.get(label, -1) for label in wanted]
    if min(found, default=0) >= 0:
        return found
    zone = _zone(wanted) or _zone(among)
    theirs, ours = (_unambiguous(labels, zone) for labels in (among, wanted))
    for key, k in ours.items():
        if found[k] < 0:
            found[k] = theirs.get(key, -1)
    return found


def _unambiguous(labels: Sequence[Hashable], zone: datetime.tzinfo | None) -> dict[Hashable, int]:
    places: dict[Hashable, int] = {}
    for k, label in enumerate(labels):
        key = meaning(label, zone)
        places[key] = -1 if key in places else k
    return {key: k for key, k in places.items() if k >= 0}


def _zone(labels: Iterable[object]) -> datetime.tzinfo | None:
    parts = (part for label in labels for part in (label if isinstance(label, tuple) else [label]))
    return next(filter(None, (getattr(part, "tzinfo", None) for part in parts)), None)
