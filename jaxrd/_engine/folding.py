"""Sorted rows folded at their cutoffs into the padded arrays that the formulas take."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jaxrd._data.ordering import SortedRows, Split
from jaxrd._data.validate import MAX_ORDER
from jaxrd._methods.local.problem import Sample
from jaxrd._methods.smoothness.rule_of_thumb import EXTRA_DEGREES
from jaxrd._numerics.padding import Workspace, empty
from jaxrd._numerics.running_sums import number_distinct
from jaxrd._numerics.types import Array, Floats

# Enough distinct values to tell whether the highest-order global fit is identified.
_NEAREST = MAX_ORDER + EXTRA_DEGREES + 1
_CACHED_BYTES, _FEWEST_ROWS_TO_COPY = 1 << 18, 128


class Job(NamedTuple):
    """Fits that share their rows and cutoff, and so every sum over the running variable."""

    rows: SortedRows
    split: Split
    outcomes: Floats  # (fits, rows), sorted; or (1, rows) if the fits share their outcome
    M: Floats  # (fits, columns)
    h: Floats  # (fits, sides)
    places: NDArray[np.intp]  # (fits,): where the results go

    @property
    def is_point(self) -> bool:
        return self.h.shape[1] == 1

    @property
    def length(self) -> int:
        """The rows on the longer side."""
        return len(self.rows.x) if self.is_point else max(self.split.sizes)

    def sides(self, values: Array) -> tuple[Array, ...]:
        return (values,) if self.is_point else self.split.sides(values)


def fold(jobs: Sequence[Job], fits: int, length: int, workspace: Workspace | None = None) -> Sample:
    """A `Sample` with a leading axis of jobs, whose outcome has a second axis of `fits`."""
    sides = jobs[0].h.shape[1]

    def allocate(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return empty(shape, dtype) if workspace is None else workspace.empty(name, shape, dtype)

    def stack(
        name: str, columns: list[Array], fill: float, leading: tuple[int, ...] | None = None
    ) -> Array:
        leading = columns[0].shape[:-1] if leading is None else leading
        folded = allocate(name, (len(jobs), *leading, sides, length), columns[0].dtype)
        for job, values, target in zip(jobs, columns, folded, strict=True):
            filled = target[: len(values)] if leading else target
            for side, part in enumerate(job.sides(values)):
                _copy(part, filled[..., side, : part.shape[-1]])
                filled[..., side, part.shape[-1] :] = fill
            if len(filled) < len(target):
                # Repeating a real outcome keeps the padding from widening the chunk's window.
                target[len(filled) :] = filled[-1]
        return folded

    distance = allocate("distance", (len(jobs), sides, length), np.float64)
    nearest, reach = np.full((len(jobs), sides, _NEAREST), np.inf), np.empty((len(jobs), sides))
    for j, job in enumerate(jobs):
        for side, part in enumerate(job.sides(job.rows.x)):
            used = distance[j, side, : len(part)]
            if side == sides - 1:
                np.subtract(part, job.split.cutoff, out=used)
            else:
                np.subtract(job.split.cutoff, part, out=used)
            distance[j, side, len(part) :] = np.inf
            values = _nearest_to_point(used) if job.is_point else _first_distinct(used)
            nearest[j, side, : len(values)] = values
            reach[j, side] = max(-used[0], used[-1])
    outcome = stack("outcome", [job.outcomes for job in jobs], 0, (fits,))
    optional: dict[str, Any] = {
        name: stack(name, [getattr(job.rows, name) for job in jobs], name == "weight")
        for name in ("weight", "treatment", "sigma2", "cluster", "covariates", "absorbed")
        if getattr(jobs[0].rows, name) is not None
    }
    return Sample(distance, outcome, nearest, reach, **optional)


def _copy(source: Array, target: Array) -> None:
    """A copy that transposes is quicker in pieces that fit the cache."""
    rows, stride = source.shape[-1], abs(source.strides[-1])
    step = rows if stride <= source.itemsize else _CACHED_BYTES // stride
    step = max(step, _FEWEST_ROWS_TO_COPY)
    for start in range(0, rows, step):
        target[..., start : start + step] = source[..., start : start + step]


def _first_distinct(ascending: Floats) -> list[float]:
    values = ascending[:_NEAREST].tolist()
    if len(set(values)) == len(values):
        return values
    values, position = [], 0
    while position < len(ascending) and len(values) < _NEAREST:
        values.append(ascending[position])
        position = int(ascending.searchsorted(values[-1], "right"))
    return values


def _nearest_to_point(signed: Floats) -> list[float]:
    middle = signed.searchsorted(0)
    both = _first_distinct(-signed[:middle][::-1]) + _first_distinct(signed[middle:])
    return sorted(both)[:_NEAREST]


def number_ties(distance: Floats, *, always: bool) -> NDArray[np.int32] | None:
    """Number the distinct values along each side. `None` if none repeats, unless `always`."""
    if always or not np.array_equal(
        distance[..., 1:] != distance[..., :-1], distance[..., :-1] < np.inf
    ):
        return number_distinct(distance)
    return None
