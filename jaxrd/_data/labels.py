"""One column of labels of any type, as integer codes."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from jaxrd._data import columns
from jaxrd._data.columns import Source
from jaxrd._numerics.types import Array, Indices

_PROBED_ROWS = 4096
_TEXT = ("str", "large_str", "utf8")


class Labels(NamedTuple):
    codes: Indices  # positions in `levels`; -1 where missing
    levels: Sequence[Hashable]


def is_categorical(value: Source) -> bool:
    """Whether the column has a table library's categorical type."""
    return columns.declared_type(value).startswith(("categor", "enum", "dictionary"))


def from_library(value: Source) -> Labels | None:
    """A categorical or text column coded by its own library, which makes no string for each row.

    Levels are sorted, or in a pandas categorical's own order. `None` for any other column.
    """
    if len(getattr(value, "shape", [0])) != 1:
        return None
    categorical: Source = getattr(value, "cat", value) if is_categorical(value) else None
    if hasattr(categorical, "codes"):
        codes, levels = np.asarray(categorical.codes, np.intp), categorical.categories.tolist()
        used = np.bincount(codes + 1, minlength=len(levels) + 1)[1:].nonzero()[0]
        return _arranged(codes, levels, used.tolist())
    if not is_categorical(value) and not columns.declared_type(value).startswith(_TEXT):
        return None
    if hasattr(value, "factorize"):  # pandas
        codes, levels = value.factorize()
        return _sorted(codes, levels.tolist())
    if hasattr(value, "replace_strict"):  # Polars
        levels = sorted(value.drop_nulls().unique().to_list())
        codes = value.cast(str).replace_strict(levels, list(range(len(levels))), default=-1)
        return Labels(np.asarray(codes, np.intp), levels) if levels else None
    if hasattr(value, "dictionary_encode"):  # Arrow
        coded = columns.decoded(value).dictionary_encode()
        coded = coded.combine_chunks() if hasattr(coded, "chunks") else coded
        return _sorted(np.asarray(coded.indices.fill_null(-1)), coded.dictionary.to_pylist())
    return None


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
    return Labels(
        np.where(present[codes], codes, -1),
        list(kept) if kept.dtype.kind in "Mm" else kept.tolist(),
    )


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
    try:
        order.sort(key=levels.__getitem__)
    except TypeError:
        order.sort(key=lambda k: repr(levels[k]))
    return _arranged(codes, levels, order)


def _arranged(codes: Array, levels: Sequence[Hashable], order: list[int]) -> Labels:
    """With only the levels at the positions `order`. The others become missing."""
    renumbered = np.full(len(levels) + 1, -1, np.intp)
    renumbered[order] = np.arange(len(order))
    return Labels(renumbered[codes], [levels[k] for k in order])
