"""One column of labels of any type, as integer codes."""

import datetime
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from jaxrd._data import columns, dates, spellings
from jaxrd._data.columns import Source
from jaxrd._numerics.types import Array, Indices

_PROBED_ROWS = 4096
_TEXT = ("str", "string", "string_view", "large_string", "utf8")


class Labels(NamedTuple):
    codes: Indices  # positions in `levels`; -1 where missing
    levels: Sequence[Hashable]


def is_categorical(value: Source) -> bool:
    """Whether the column has a table library's categorical type."""
    return columns.declared_type(value).startswith(("categor", "enum", "dictionary"))


def is_ordered(value: Source) -> bool:
    """Whether the column's type declares an order: a Polars Enum, or an ordered categorical."""
    kind = getattr(value, "dtype", getattr(value, "type", None))
    is_enum = columns.declared_type(value).startswith("enum")
    return is_enum or bool(getattr(getattr(kind, "pyarrow_dtype", kind), "ordered", False))


def from_library(value: Source) -> Labels | None:
    """A categorical or text column coded by its own library, which makes no string for each row.

    Levels are sorted, unless their type gives them an order. `None` for any other column.
    """
    if len(getattr(value, "shape", [0])) != 1:
        return None
    if not is_categorical(value) and columns.declared_type(value).partition("[")[0] not in _TEXT:
        return None
    if hasattr(getattr(value, "dtype", None), "pyarrow_dtype"):  # pandas around Arrow
        wrapped: Source = getattr(value, "array", value)
        value = wrapped.__arrow_array__()
    categorical: Source = getattr(value, "cat", value) if is_categorical(value) else None
    if hasattr(categorical, "codes"):
        return _in_declared_order(categorical.codes, categorical.categories.tolist())
    if hasattr(value, "factorize"):  # pandas
        codes, levels = value.factorize()
        return _sorted(codes, levels.tolist())
    if hasattr(value, "replace_strict"):  # Polars
        levels = value.drop_nulls().unique()
        levels = levels.sort().to_list() if is_ordered(value) else sorted(levels.to_list())
        codes = value.cast(str).replace_strict(levels, list(range(len(levels))), default=-1)
        return Labels(np.asarray(codes, np.intp), levels) if levels else None
    if hasattr(value, "dictionary_encode"):  # Arrow
        coded = value if is_ordered(value) else columns.decoded(value).dictionary_encode()
        coded = coded.combine_chunks() if hasattr(coded, "chunks") else coded
        arrange = _in_declared_order if is_ordered(value) else _sorted
        codes = np.asarray(coded.indices.cast("int64").fill_null(-1))
        return arrange(codes, coded.dictionary.to_pylist())
    return None


def _in_declared_order(codes: Array, levels: Sequence[Hashable]) -> Labels:
    codes = np.asarray(codes, np.intp)
    used = np.bincount(codes + 1, minlength=len(levels) + 1)[1:].nonzero()[0]
    return _arranged(codes, levels, [k for k in used.tolist() if levels[k] is not None])


def without_blanks(labels: Labels) -> Labels:
    """Stata, and many databases, store missing text as blanks."""
    if {str, bytes, np.str_}.isdisjoint(map(type, labels.levels)):
        return labels
    kept = [k for k, level in enumerate(labels.levels) if not spellings.is_blank(level)]
    return labels if len(kept) == len(labels.levels) else _arranged(*labels, kept)


def merge_types(labels: Labels, keeps_order: bool) -> tuple[Labels, str | None]:
    """One label for 17 and "17", as from joining two files, and an example if there were any."""
    codes, levels = labels
    if len(set(map(type, levels))) < 2:
        return labels, None
    keys = [spellings.meaning(level, datetime.UTC) for level in levels]
    # Text that differs from other text is left alone, as "007" and "7" may be two identifiers.
    own = {key: k for k, key in enumerate(keys) if not isinstance(levels[k], str)}
    targets = [own.get(key, k) for k, key in enumerate(keys)]
    moved = next((k for k, target in enumerate(targets) if target != k), None)
    if moved is None:
        return labels, None
    order = list(dict.fromkeys(targets))
    if not keeps_order:
        _sort(order, keys)
    example = f"{levels[targets[moved]]!r} and {levels[moved]!r}"
    return _arranged(np.array([*targets, -1])[codes], levels, order), example


def from_array(value: Source, array: Array) -> Labels:
    """Codes in sorted order, for the caller's `value` and its `array`."""
    if array.dtype.kind == "f" and np.any(np.abs(array) > 2.0**53):
        # Nulls turn whole numbers into floats, which would merge long identifiers.
        listed = getattr(value, "to_pylist", None) or getattr(value, "to_list", None)
        array = np.array(listed(), object) if listed else array
    if array.dtype.kind in "OT":
        entries = array.tolist()
        code = {level: position for position, level in enumerate(set(entries))}
        return _sorted(np.fromiter(map(code.get, entries), np.intp, len(entries)), list(code))
    if array.dtype.kind in "US" and (found := _from_common_levels(array)):
        return found
    if array.dtype.kind == "i" and int(array.max()) - int(array.min()) < 2 * len(array):
        least = int(array.min())
        codes = np.subtract(array, least, dtype=np.intp)  # counting is quicker than sorting
        is_level = np.bincount(codes) > 0
        codes = codes if is_level.all() else (np.cumsum(is_level) - 1)[codes]
        return Labels(codes, (is_level.nonzero()[0] + least).tolist())
    distinct, codes = np.unique(array, return_inverse=True)
    present = distinct == distinct  # NaN and NaT sort last
    kept = distinct[present]
    levels = list(kept) if kept.dtype.kind in "Mm" else kept.tolist()
    if kept.dtype.kind == "M" and (zone := dates.zone_of(value)):  # the array is in UTC
        moments = kept.astype("M8[us]").tolist()
        levels = [moment.replace(tzinfo=datetime.UTC).astimezone(zone) for moment in moments]
    return Labels(np.where(present[codes], codes, -1), levels)


def _from_common_levels(array: Array) -> Labels | None:
    """Looking text up among a sample's levels is quicker than sorting it, if those are few."""
    common = np.unique(array[:: len(array) // _PROBED_ROWS + 1])
    if len(common) > _PROBED_ROWS // 4:
        return None
    codes = np.asarray(common.searchsorted(array))
    others = np.flatnonzero(common.take(codes, mode="clip") != array)
    rare, positions = np.unique(array[others], return_inverse=True)
    codes[others] = len(common) + positions
    return _sorted(codes, common.tolist() + rare.tolist())


def _sorted(codes: Array, levels: Source) -> Labels:
    order = [k for k, level in enumerate(levels) if not columns.is_missing(level)]
    _sort(order, levels)
    return _arranged(codes, levels, order)


def _sort(order: list[int], levels: Source) -> None:
    try:
        order.sort(key=levels.__getitem__)
    except TypeError:
        order.sort(key=lambda k: repr(levels[k]))


def _arranged(codes: Array, levels: Sequence[Hashable], order: list[int]) -> Labels:
    """With only the levels at the positions `order`. The others become missing."""
    renumbered = np.full(len(levels) + 1, -1, np.intp)
    renumbered[order] = np.arange(len(order))
    return Labels(renumbered[codes], [levels[k] for k in order])
