"""The rows of a `FitTable`: their codes, their keys, and what is said of only some of them."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrd._errors import InputError
from jaxrd._numerics.types import Array, Flags, Indices
from jaxrd._report import verdicts
from jaxrd._report.description import Description, Lines

_POINT_DIGITS = 6


class TableRow(Description):
    """One row as a `Fit`, in its table's words."""

    table_title: str
    table_lines: Lines
    table_term: str | None

    def title(self) -> str:
        return f"{self.table_title} ({self.names.y})"

    def lines(self, result: Any) -> Lines:
        return self.table_lines

    def term(self) -> str | None:
        return self.table_term


def warning_codes(concerns: Mapping[str, Flags], is_fitted: Flags) -> Array:
    """For each row, the kinds that apply to it, joined by commas."""
    codes = np.full(is_fitted.shape, "", object)
    for kind, flags in concerns.items():
        if (rows := flags & is_fitted).any():
            codes[rows] = [f"{known},{kind}" if known else kind for known in codes[rows]]
    return codes


def concerns_in(codes: Array) -> dict[str, Flags]:
    """The inverse of `warning_codes`."""
    each = [row.split(",") for row in codes]
    kinds = dict.fromkeys(kind for row in each for kind in row if kind)
    return {kind: np.array([kind in row for row in each]) for kind in kinds}


def short_points(points: Array) -> Array:
    """For show: each coordinate to six digits of its largest value, if that keeps points apart."""

    def rounded(values: Array) -> list[Any]:
        if not len(values) or not all(isinstance(value, float) for value in values):
            return list(values)
        size = np.abs(values.astype(float)).max() or 1.0
        decimals = max(0, _POINT_DIGITS - 1 - int(np.floor(np.log10(size))))
        return [round(value, decimals) + 0.0 for value in values.tolist()]  # no -0

    short = list(zip(*map(rounded, _parts(points, 1)), strict=True))
    return np.fromiter(short, object) if len(set(short)) == len(set(points)) else points


def read_rows(rows: object, groups: Array) -> Indices:
    """The positions that a mask, a slice or indices select, among rows of these `groups`."""
    size = len(groups)
    if isinstance(rows, slice):
        return np.arange(size)[rows]
    chosen = np.atleast_1d(np.asarray(rows))
    if (
        isinstance(rows, tuple)
        or chosen.ndim > 1
        or (chosen.size and chosen.dtype.kind not in "biu")
    ):
        raise InputError(
            "A FitTable is indexed by rows. Pass a mask, a slice or whole numbers; a column is an "
            "attribute, as in table.estimate."
        )
    if chosen.dtype.kind != "b":
        return np.arange(size)[chosen.astype(np.intp)]
    if len(chosen) != size:
        raise InputError(
            f"The mask has {len(chosen):,} entries. Pass one for each of {size:,} rows."
        )
    index = getattr(rows, "index", None)
    if index is None or callable(index):
        return np.flatnonzero(chosen)
    labels = index.tolist()
    is_numbered = index.name is None and index.dtype.kind in "iu"
    if is_numbered and sorted(labels) == list(range(size)):
        return np.sort(np.array(labels, np.intp)[chosen])  # as from a sorted `to_frame()`
    if index.is_monotonic_increasing if is_numbered else labels == groups.tolist():
        return np.flatnonzero(chosen)
    raise InputError(
        "The mask's labels are not the table's rows in their order. Make it from this table's "
        "own columns or its to_frame(), or pass mask.to_numpy() to read it by position."
    )


def describe_rows(table: Any, rows: Indices) -> Description:
    """The table's description, with the warnings counted again among these `rows`."""
    description: Description = copy.copy(table._description)
    if description.outcome_sd is not None:
        description.outcome_sd = description.outcome_sd[rows % len(description.outcome_sd)]
    if description.varies == "point" and (kept := description.extras):
        # The map shows one point's weights, and that point may be gone.
        description.extras = {k: v for k, v in kept.items() if k != "weights"}
        description.extras["points"] = kept["points"][rows]
    concerns = concerns_in(table.warnings[rows])
    description.notices = [
        notice
        for notice in description.notices
        if notice.kind not in ("failed", *verdicts.CONCERNS)
        and (notice.kind != "collinear" or notice.kind in concerns)
    ]
    description.warn_of_failures(table.status[rows])
    description.warn_of({k: flags for k, flags in concerns.items() if k in verdicts.CONCERNS})
    return description


def with_keys(columns: dict[str, Any], by: str) -> dict[str, Any]:
    """A column for each key in place of `group`, and for each coordinate of a point."""
    columns = dict(columns)
    groups, keys = columns.pop("group"), dict[str, Any]()
    if by or any(group is not None for group in groups):
        parts = _parts(groups, by.count(", ") + 1)
        names = [by] if len(parts) == 1 else by.split(", ")
        if not by or len(names) != len(parts):
            names = ["group"] if len(parts) == 1 else [f"group_{k}" for k in range(len(parts))]
        for name, part in zip(names, parts, strict=True):
            while name in columns or name in keys:
                name = f"group_{name}"
            keys[name] = part
    for name in ("cutoff", "outcome"):
        parts = _parts(columns.pop(name), 1)
        keys |= {f"{name}_{k}" if parts[1:] else name: part for k, part in enumerate(parts)}
    return keys | columns


def _parts(labels: Array, if_empty: int) -> list[Array]:
    """Tuples as a column for each place. One of mixed types becomes text, which files can hold."""
    if not len(labels):
        return [labels] * if_empty
    parts = [labels]
    if all(isinstance(label, tuple) for label in labels) and len(set(map(len, labels))) == 1:
        parts = [np.fromiter(part, object, len(labels)) for part in zip(*labels, strict=True)]
    return [np.array(list(map(str, part)), object) if _is_mixed(part) else part for part in parts]


def _is_mixed(labels: Array) -> bool:
    kinds = set(map(type, labels)) if labels.dtype == object else set()
    return len(kinds) > 1 and not kinds <= {int, float}
