"""Rows sorted by the running variable, and their split at a cutoff."""

import bisect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._data.score import Score
from jaxrd._data.study import Study
from jaxrd._numerics.padding import empty
from jaxrd._numerics.sorting import sort_rows, take
from jaxrd._numerics.types import Array, Flags, Floats, Indices

_CACHED_VALUES = 1 << 17


class SortedRows(NamedTuple):
    """A study's usable rows by ascending `x`. Arrays end in the row axis."""

    rows: Indices  # each one's position in the input
    x: Floats
    treatment: Floats | None
    weight: Floats | None
    sigma2: Floats | None
    cluster: NDArray[np.int32] | None  # (ways, rows), numbered from 0 within these rows
    covariates: Floats | None
    absorbed: NDArray[np.int32] | None = None  # numbered like `cluster`

    @property
    def clusters(self) -> list[int]:
        return [] if self.cluster is None else (self.cluster.max(1, initial=0) + 1).tolist()


class Split(NamedTuple):
    """Positions in the sorted rows: `[first, left_stop)` and `[right_start, stop)`.

    The fields are numbers, or arrays with an entry for each of several splits.
    """

    cutoff: Any
    first: Any
    left_stop: Any
    right_start: Any
    stop: Any

    @property
    def sizes(self) -> tuple[Any, Any]:
        return self.left_stop - self.first, self.stop - self.right_start

    def pick(self, index: Any) -> "Split":
        return Split(*(field[index] for field in self))

    def sides(self, values: Array, rows: int | None = None) -> tuple[Array, Array]:
        """Views of each side's nearest `rows`, nearest first."""
        left = values[..., self.first : self.left_stop][..., ::-1]
        return left[..., :rows], values[..., self.right_start : self.stop][..., :rows]


def sorted_by_group(study: Study) -> tuple[Indices, Floats, Indices]:
    """The usable rows by group and then `x`, those values, and where each group starts and ends."""
    unusable = study.unusable
    if study.groups is None:
        rows, x = study.score.sorted(unusable)
        return rows, x, np.array([0, len(x)])
    codes, groups = study.groups.codes, len(study.groups.levels)
    rows, x = sort_rows(study.x, None if unusable is None else np.flatnonzero(~unusable), codes)
    limits = np.arange(groups + 1)
    if not len(rows):
        return rows, x, 0 * limits
    return rows, x, _bisect(lambda at: codes[rows[at]] < limits, len(rows), limits.shape)


def _bisect(holds: Callable[[Indices], Flags], size: int, shape: tuple[int, ...]) -> Indices:
    """At how many of the places from 0 to `size - 1` a condition `holds` that ends for good."""
    count = np.zeros(shape, np.intp)
    while size > 1:
        count, size = count + holds(count + (size // 2 - 1)) * (size // 2), size - size // 2
    return count + holds(count)


def gather(study: Study, rows: Indices, x: Floats, outcome: Indices | int = 0) -> SortedRows:
    """The study's other columns in the order `rows`. `outcome` picks among the variances."""
    sigma2 = cluster = covariates = None
    if study.sigma2 is not None:
        sigma2 = study.sigma2[rows, outcome % study.sigma2.shape[1]].transpose(1, 2, 0)
    if study.cluster is not None:
        cluster = _renumbered(study.cluster, rows)
    if study.covariates is not None:
        covariates = gather_columns(study.covariates, rows)
    return SortedRows(
        rows=rows,
        x=x,
        treatment=None if study.treatment is None else study.treatment[rows],
        weight=None if study.weight is None else study.weight[rows],
        sigma2=sigma2,
        cluster=cluster,
        covariates=covariates,
        absorbed=None
        if study.absorbed is None
        else _renumbered(study.absorbed.codes[None], rows)[0],
    )


def _renumbered(codes: Indices, rows: Indices) -> NDArray[np.int32]:
    """Each line of `codes` at `rows`, less the numbers that none of those rows has."""
    taken = codes.take(rows, 1, mode="clip").astype(np.int32)
    for line in taken if len(rows) < codes.shape[1] else ():
        line[:] = (np.cumsum(np.bincount(line) > 0, dtype=np.int32) - 1)[line]
    return taken


def gather_columns(matrix: Floats, rows: Indices) -> Floats:
    """`matrix[rows].T`, read along whichever axis is contiguous."""
    if matrix.shape[1] == 1:
        return take(matrix[:, 0], rows)[None]
    if matrix.strides[0] < matrix.strides[1]:
        return matrix.T.take(rows, axis=1, mode="clip")
    if matrix.strides[1] != matrix.itemsize:
        return matrix[rows].T
    # NumPy gathers twice as fast when each row is one opaque item.
    item = f"V{matrix.shape[1] * matrix.itemsize}"
    gathered, step = empty((len(rows), matrix.shape[1])), 1 + _CACHED_VALUES // matrix.shape[1]
    source, target = (values.view(item)[:, 0] for values in (matrix, gathered))
    for start in range(0, len(rows), step):
        target[start : start + step] = source[rows[start : start + step]]
    return gathered.T


def rows_left_of(x: Floats, cutoff: float, treated: str) -> int:
    """How many sorted rows lie left of the cutoff. `treated` decides for rows exactly on it."""
    return int(x.searchsorted(cutoff, "left" if treated in (">=", "<") else "right"))


def split_at(x: Floats, cutoff: float, treated: str, donut: float = 0.0) -> Split:
    """The two sides of `cutoff`, outside the donut."""
    first, stop = 0, len(x)
    left_stop = right_start = rows_left_of(x, cutoff, treated)
    if donut:
        # Compare the distances themselves: cutoff + donut may round the other way.
        left_stop = bisect.bisect_right(x, -donut, first, left_stop, key=lambda v: v - cutoff)
        right_start = bisect.bisect_left(x, donut, right_start, stop, key=lambda v: v - cutoff)
    return Split(cutoff, first, left_stop, right_start, stop)


def split_groups_at(
    x: Floats, bounds: Indices, cutoffs: Floats, treated: str | Array, donut: float, isolate: bool
) -> Split:
    """`split_at` for each group of `sorted_by_group` and each cutoff, as (groups, cutoffs).

    To `isolate` a cutoff is to keep only the rows between its neighbours. `treated` is one rule,
    or one for each group.
    """
    first, stop, cutoffs = np.broadcast_arrays(bounds[:-1, None], bounds[1:, None], cutoffs)
    longest, rules = int(np.diff(bounds).max()), np.reshape(treated, (-1, 1))
    ties_go_left = (rules == ">") | (rules == "<=")

    def is_left(values: Floats, limits: Floats) -> Flags:
        return np.where(ties_go_left, values <= limits, values < limits)

    def end_of(holds: Callable[[Floats], Flags]) -> Indices:
        def in_group(at: Indices) -> Flags:
            return (first + at < stop) & holds(x.take(first + at, mode="clip"))

        return first + _bisect(in_group, longest, first.shape) if longest else first

    left_stop = right_start = end_of(lambda values: is_left(values, cutoffs))
    low, high = first, stop
    if isolate:
        limits = np.concatenate([[-np.inf], np.unique(cutoffs[0]), [np.inf]])
        place = limits.searchsorted(cutoffs)
        low = end_of(lambda values: is_left(values, limits[place - 1]))
        high = end_of(lambda values: is_left(values, limits[place + 1]))
    if donut:
        left_stop = np.maximum(low, end_of(lambda values: values - cutoffs <= -donut))
        right_start = np.minimum(high, end_of(lambda values: values - cutoffs < donut))
    return Split(cutoffs, low, left_stop, right_start, high)


def describe_empty_side(score: Score, x: Floats, split: Split, donut: float) -> str | None:
    """The message for a cutoff with no rows on a side, or `None` if both sides have some."""
    if min(split.sizes):
        return None
    if not len(x):
        return "No complete row with positive weight is left. Check the missing values and weights."
    side, name = "right" if split.sizes[0] else "left", score.name
    if split.first > 0 if side == "left" else split.stop < len(x):
        return (
            f"No rows lie between cutoff {split.cutoff:.12g} and its neighbour on the {side}, to "
            "which isolate=True confines it. Use cutoffs that are further apart."
        )
    if donut and (x[0] < split.cutoff < x[-1]):
        return f"donut={donut:g} leaves no rows on the {side} of the cutoff. Use a smaller donut."
    unit = " days from the cutoff" if score.has_dates else ""
    shift = split.cutoff if score.has_dates else 0
    cutoff = score.cutoff_name if score.cutoffs.size == 1 else f"{split.cutoff:.12g}"
    extent = f": {name} runs from {x[0] - shift:.12g} to {x[-1] - shift:.12g}{unit}"
    return no_rows_on(side, cutoff, "" if score.is_window else extent)


def no_rows_on(side: str, cutoff: str, extent: str = "") -> str:
    return (
        f"No rows lie on the {side} side of cutoff={cutoff}{extent}. Pass a cutoff with rows on "
        "both sides."
    )
