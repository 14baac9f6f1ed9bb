"""The per-row arguments of one call, read and checked against one another."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from jaxrd._data import columns, labels, options
from jaxrd._data.columns import Source
from jaxrd._data.labels import Labels
from jaxrd._errors import InputError, suggest
from jaxrd._numerics.types import Array, Floats

MAX_REGRESSORS = 2000
_MOST_INDICATED_LEVELS = 20


class Matrix(NamedTuple):
    values: Floats  # (rows, columns)
    names: Sequence[Hashable]
    has_missing: bool = False  # whether NaN was left in `values` for the caller to deal with


class Regressors(NamedTuple):
    values: Floats  # (rows, columns)
    names: Sequence[Hashable]
    absorbed: Labels | None = None  # a column of labels that is not among the `values`
    absorbed_name: str = ""


def _column_names(table: Source) -> list[Hashable] | None:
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


class Inputs:
    """Reads columns, and remembers their length, their pandas index and their missing rows.

    The arrays it returns may share memory with the caller's and must never be written to.
    """

    def __init__(self, data: Source = None) -> None:
        self._data = data
        self._names = None if data is None else _column_names(data)
        if data is not None and self._names is None:
            raise InputError(
                f"data is a {type(data).__name__}, which is not a table in memory. Pass a pandas, "
                "Polars or Arrow table (collect a lazy one first) or a dict of columns."
            )
        self._first: tuple[str, int] | None = None
        self._index: tuple[str, Source] | None = None
        self.missing: NDArray[np.bool_] | None = None  # None while every row is complete
        self.warnings: list[str] = []
        self.notes: list[tuple[str, str]] = []  # lines of a summary

    def numeric(self, name: str, value: Source, *, trailing: tuple[int, ...] = ()) -> Floats:
        """A column of numbers, of shape `(rows, *trailing)`."""
        return self._floats(name, self._column(name, value, trailing)[1])

    def non_negative(self, name: str, value: Source) -> Floats:
        return require_non_negative(name, self.numeric(name, value))

    def running(self, value: Source, cutoff: Source, name: str = "cutoff") -> tuple[Floats, Floats]:
        """The running variable and the cutoff or cutoffs. Dates become days from the first one."""
        array = self._column("x", value)[1]
        if not columns.is_dates(array):
            wanted = "finite numbers, as x holds numbers"
            cutoffs = columns.as_stored(options.array(name, cutoff, wanted), array)
            return self._floats("x", array), cutoffs
        dates = columns.to_dates(name, columns.to_array(name, cutoff))
        if not dates.size or np.isnat(dates).any():
            raise options.refuse(name, cutoff, "a date, as x holds dates")
        origin = dates.flat[0]
        days = columns.days_between(columns.to_dates("x", array), origin)
        return self._floats("x", days), columns.days_between(dates, origin)

    def label_columns(self, name: str, value: Source) -> list[Labels]:
        """Each of one or several columns of labels of any type."""
        parts = [self._coded(name, v) for _, v in self._split(name, value)]
        for part in parts:
            self._note_missing(part.codes < 0)
        return parts

    def labels(self, name: str, value: Source) -> Labels:
        """Several columns give one tuple for each combination."""
        parts = self.label_columns(name, value)
        if len(parts) == 1:
            return parts[0]
        stacked = np.column_stack([part.codes for part in parts])
        known = (stacked >= 0).all(1)
        distinct, inverse = np.unique(stacked[known], axis=0, return_inverse=True)
        codes = np.full(len(stacked), -1)
        codes[known] = inverse.ravel()
        levels = [tuple(p.levels[c] for p, c in zip(parts, row, strict=True)) for row in distinct]
        return Labels(codes, levels)

    def matrix(self, name: str, value: Source, *, drops_rows: bool = True) -> Matrix:
        """One or several columns of numbers. Unless `drops_rows`, the caller deals with NaN."""
        names: Sequence[Hashable]
        if isinstance(value, np.ndarray) and value.ndim == 2 and value.shape[1]:
            array, names = columns.to_array(name, value), list(range(value.shape[1]))
            self._align(name, value, len(array))
        else:
            parts = self._split(name, value)
            names = [label for label, _ in parts]
            arrays = [columns.to_floats(name, self._column(name, part)[1]) for _, part in parts]
            array = arrays[0][:, None] if len(arrays) == 1 else np.array(arrays).T
        values = columns.to_floats(name, array)
        has_missing = _has_missing(name, values)
        if has_missing and drops_rows:
            self._note_missing(np.isnan(values).any(1))
        return Matrix(values, names, has_missing and not drops_rows)

    def regressors(self, name: str, value: Source, *, absorbs: bool = False) -> Regressors:
        """Like `matrix`, but labels become indicators of every level except the first.

        If it `absorbs`, the labels with the most levels stay codes, unless the levels are few.
        """
        parts = [
            (label if isinstance(label, str) else f"{name}[{label}]", part)
            for label, part in self._split(name, value)
        ]
        read = [(label, self._regressor(f"{name} ({label})", part)) for label, part in parts]
        sizes = [len(part.levels) if isinstance(part, Labels) else 0 for _, part in read]
        absorbed_name, absorbed = "", None
        if absorbs and max(sizes) > _MOST_INDICATED_LEVELS:
            absorbed_name, largest = read.pop(sizes.index(max(sizes)))
            absorbed = cast(Labels, largest)
        blocks: list[Array] = []
        names: list[str] = []
        for label, part in read:
            if isinstance(part, Labels):
                self._check_width(name, label, len(names) + len(part.levels) - 1)
                blocks.extend(part.codes == code for code in range(1, len(part.levels)))
                names.extend(f"{label}={level}" for level in part.levels[1:])
            else:
                self._check_width(name, label, len(names) + 1)
                blocks.append(part)
                names.append(label)
        rows = self._first[1] if self._first else 0
        values = np.array(blocks, np.float64).reshape(len(names), rows).T
        return Regressors(values, names, absorbed, absorbed_name)

    def _regressor(self, name: str, value: Source) -> Floats | Labels:
        value = self._lookup(name, value)
        coded = labels.from_library(value)
        if coded is None:
            array = self._column(name, value)[1]
            if not labels.is_categorical(value) and not columns.is_text(array):
                return self._floats(name, array)
            coded = labels.from_array(value, array)
        self._align(name, value, len(coded.codes))
        self._note_missing(coded.codes < 0)
        return coded

    def _coded(self, name: str, value: Source) -> Labels:
        value = self._lookup(name, value)
        coded = labels.from_library(value) or labels.from_array(*self._column(name, value))
        self._align(name, value, len(coded.codes))
        return coded

    def label(self, value: Source, default: str) -> str:
        """What to call an argument in a summary: its column name, if it has one."""
        name = value if isinstance(value, str) else getattr(value, "name", None)
        return name if isinstance(name, str) and name else default

    def complete_rows(self) -> NDArray[np.intp] | None:
        """The positions of the rows with nothing missing, or `None` if that is all of them."""
        if self.missing is None:
            return None
        if self.missing.all():
            raise InputError(
                "Every row has a missing value in at least one of the columns used. "
                "Leave out the columns that are empty."
            )
        return np.flatnonzero(~self.missing)

    @property
    def n_dropped(self) -> int:
        return 0 if self.missing is None else int(np.count_nonzero(self.missing))

    def _lookup(self, name: str, value: Source) -> Source:
        if not isinstance(value, str | int) or isinstance(value, bool):
            return value
        if self._names is None:
            raise InputError(
                f"{name}={value!r} is not an array. To use it as a column name, also pass data=."
            )
        if value not in self._names:
            raise InputError(f"{name}={value!r} is not in data. {suggest(value, self._names)}")
        return self._data[value]

    def _split(self, name: str, value: Source) -> list[tuple[Hashable, Source]]:
        """An argument that may hold several columns, as (label, column) pairs."""
        names = _column_names(value)
        if names is not None:
            if len(set(names)) < len(names):
                raise InputError(f"{name} has two columns of the same name. Rename one of them.")
            parts = [(label, value[label]) for label in names]
        elif self._lists_columns(value):
            parts = [(self.label(part, "") or i, part) for i, part in enumerate(value)]
        elif (array := self._as_matrix(name, value)) is None:
            parts = [(self.label(value, "") or 0, value)]
        else:
            parts = list(enumerate(array.T))
        if not parts:
            raise InputError(f"{name} has no columns. Pass at least one, or leave it out.")
        return parts

    def _as_matrix(self, name: str, value: Source) -> Array | None:
        """`value`, or what it names in the data, if that holds several columns."""
        value = self._lookup(name, value)
        if len(getattr(value, "shape", ())) == 1 or hasattr(value, "null_count"):
            return None
        array = columns.to_array(name, value)
        return array if array.ndim == 2 else None

    def _lists_columns(self, value: Source) -> bool:
        """Whether `value` is a list of column names or of columns, and not a list of rows."""
        if not isinstance(value, list | tuple) and type(value).__name__ != "Index":
            return False
        if not len(value):
            return True
        one_per_row = self._first is not None and len(value) == self._first[1]
        if isinstance(value[0], str):
            return self._names is not None and (not one_per_row or value[0] in self._names)
        if not hasattr(value[0], "__len__") or getattr(value[0], "ndim", 1) != 1 or one_per_row:
            return False
        return self._first is not None and len(value[0]) == self._first[1]

    def _column(
        self, name: str, value: Source, trailing: tuple[int, ...] = ()
    ) -> tuple[Source, Array]:
        """The caller's object and its values."""
        value = self._lookup(name, value)
        array = columns.to_array(name, value)
        if array.shape[1:] == (1,) and not trailing:
            array = array[:, 0]
        if not array.ndim or array.shape[1:] != trailing:
            wanted = f"shape (n, {str(trailing)[1:-1]})" if trailing else "one value for each row"
            raise InputError(f"{name} has shape {array.shape}. Pass an array with {wanted}.")
        self._align(name, value, len(array))
        return value, array

    def _align(self, name: str, value: Source, length: int) -> None:
        if length == 0:
            raise InputError(f"{name} is empty. Pass at least one row.")
        self._first = self._first or (name, length)
        if length != self._first[1]:
            raise InputError(
                f"{name} has {length} rows but {self._first[0]} has {self._first[1]}. "
                "Pass columns of equal length."
            )
        index = getattr(value, "index", None)
        if index is None or not hasattr(index, "equals"):
            return
        self._index = self._index or (name, index)
        if not index.equals(self._index[1]):
            raise InputError(
                f"{name} and {self._index[0]} have different pandas indexes, so their rows may not "
                "correspond. Align them, or pass .to_numpy() to pair rows by position."
            )

    def _floats(self, name: str, array: Array) -> Floats:
        values = columns.to_floats(name, array)
        if _has_missing(name, values):
            self._note_missing(np.isnan(values).reshape(len(values), -1).any(1))
        return values

    def _note_missing(self, missing: Array) -> None:
        if missing.any():
            self.missing = missing if self.missing is None else self.missing | missing

    @staticmethod
    def _check_width(name: str, label: str, width: int) -> None:
        if width > MAX_REGRESSORS:
            raise InputError(
                f"{name} reaches {width:,} columns at {label!r}, past the limit of "
                f"{MAX_REGRESSORS:,}. Merge rare levels, or convert numbers stored as text."
            )


def _has_missing(name: str, values: Floats) -> bool:
    """Whether any value is NaN. An infinite one is an error."""
    # One pass settles the usual case, in which every entry is finite.
    if math.isfinite(np.einsum("ijk"[: values.ndim] + "->", values)):
        return False
    infinite = np.isinf(values)
    if infinite.any():
        row = np.argwhere(infinite)[0]
        raise InputError(
            f"{name} is {values[tuple(row)]} in row {row[0]}. "
            "Remove infinite values, or set them to NaN to drop their rows."
        )
    return True


def require_non_negative(name: str, values: Floats) -> Floats:
    negative = np.argwhere(values < 0)
    if len(negative):
        raise InputError(
            f"{name} is {values[tuple(negative[0])]} in row {negative[0][0]}. "
            "Pass values that are not negative."
        )
    return values
