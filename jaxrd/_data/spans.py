"""Time spans given as options, for a score whose numbers may not be days."""

import datetime
from collections.abc import Mapping

import numpy as np

from jaxrd._data import columns, dates
from jaxrd._data.columns import Source
from jaxrd._data.inputs import Inputs
from jaxrd._data.lazy_table import LazyTable, listed

# The options that are in the units of a score.
_OPTIONS = ("h", "donut", "donuts", "width", "limits", "cutoff", "at", "placebos")


def is_span(value: Source) -> bool:
    """Whether it is a time span, or holds one."""
    if value is None or isinstance(value, float | int | str):
        return False
    if isinstance(value, Mapping):
        return any(map(is_span, value.values()))
    if isinstance(value, list | tuple):
        return any(map(is_span, value))
    if not hasattr(value, "__array__"):
        return isinstance(value, datetime.timedelta)
    array = np.asarray(value)
    return array.dtype.kind == "m" or (array.dtype == object and is_span(array.ravel().tolist()))


def describe_spans(arguments: Mapping[str, Source], data: Source) -> str | None:
    """A warning, if a call has a time span for an option and only plain numbers for scores."""
    names = [name for name in _OPTIONS if is_span(arguments.get(name))]
    scores = [name for name in ("x", "given") if arguments.get(name) is not None]
    if not names or not scores or any(_holds_time(k, arguments[k], data) for k in scores):
        return None
    return (
        f"{' and '.join(names)}: a time span is counted in days, but x holds plain numbers, whose "
        "unit is unknown. Unless that is days, the result is wrong. Pass a number in the units "
        "of x, or make x dates or time spans."
    )


def _holds_time(name: str, value: Source, data: Source) -> bool:
    if isinstance(data, LazyTable):
        return not all(data.type_of(column).is_numeric() for column in listed(value))
    inputs = Inputs(data)
    for _, part in inputs.split(name, value):
        array = columns.to_array(name, dates.on_local_clock(inputs.lookup(name, part))[0])
        if array.dtype.kind == "m" or dates.are_dates(array):
            return True
    return False
