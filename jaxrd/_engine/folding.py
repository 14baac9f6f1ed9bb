"""Sorted rows laid out in the padded arrays that the formulas take: folded, or as one line."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._data.ordering import SortedRows, Split, gather_columns
from jaxrd._methods.local.layouts import Distances
from jaxrd._methods.local.problem import NEAREST, Sample
from jaxrd._numerics.line_sums import Runs
from jaxrd._numerics.numpy_backend import Counter
from jaxrd._numerics.padding import empty, pad
from jaxrd._numerics.running_sums import number_distinct
from jaxrd._numerics.types import Array, Floats, Indices, tree_map

_OPTIONAL = ("weight", "treatment", "sigma2", "cluster", "covariates", "absorbed")


class Job(NamedTuple):
    """Fits of the same sorted rows. They share a split, or each has its own and one outcome."""

    rows: SortedRows
    split: Split
    outcomes: Floats  # (fits or 1, rows)
    M: Floats  # (fits, columns)
    h: Floats  # (fits, sides)
    places: Indices  # (fits,): where the results go
    value_gaps: Floats  # (fits or 1,): as from the function of that name
    is_sorted: bool = True  # if not, `outcomes` are in the input's order, and are read only once

    @property
    def is_point(self) -> bool:
        return self.h.shape[1] == 1

    @property
    def shares_split(self) -> bool:
        return not isinstance(self.split.first, np.ndarray)

    @property
    def length(self) -> int:
        """The rows on the longest side."""
        if not self.shares_split:
            return int(np.max(self.split.sizes))
        return len(self.rows.x) if self.is_point else int(max(self.split.sizes))

    def sides(self, values: Array) -> tuple[Array, ...]:
        """Views of a shared split's rows, nearest first."""
        return (values,) if self.is_point else self.split.sides(values)

    def pick(self, fits: Indices | slice) -> "Job":
        split = self.split if self.shares_split else self.split.pick(fits)
        outcomes = self.outcomes
        if len(outcomes) > 1:  # whose order in memory is worth keeping
            outcomes = outcomes[fits] if isinstance(fits, slice) else outcomes.T.take(fits, 1).T
        gaps = self.value_gaps[fits] if len(self.value_gaps) > 1 else self.value_gaps
        own = self.M[fits], self.h[fits], self.places[fits], gaps
        return Job(self.rows, split, outcomes, *own, self.is_sorted)


def fold(job: Job, length: int) -> Sample:
    """With an axis of fits, unless there is one fit. Padding repeats a side's last row."""
    if not job.shares_split and len(job.places) == 1:
        job = job._replace(split=job.split.pick(0))
    if job.shares_split:
        return _fold_shared(job, length)
    runs, x, ranks = _runs(job.split), job.rows.x, np.arange(length)
    places = runs.rows(ranks)
    distance = x.take(places, mode="clip")
    distance -= runs.cutoff
    np.abs(distance, out=distance)
    np.copyto(distance, np.inf, where=ranks >= runs.size)
    rows = places if job.is_sorted else job.rows.rows.take(places, mode="clip")
    optional = _optional(job.rows, lambda values: values.take(places, -1, mode="clip"))
    optional |= {k: _renumbered(v) for k, v in optional.items() if k in ("cluster", "absorbed")}
    extent = _extent(runs, x, Distances(distance).count)
    return Sample(distance, job.outcomes[0][rows], *extent, **optional)


def _optional(rows: SortedRows, arrange: Callable[[Array], Array]) -> dict[str, Any]:
    return {k: arrange(getattr(rows, k)) for k in _OPTIONAL if getattr(rows, k) is not None}


def _fold_shared(job: Job, length: int) -> Sample:
    def by_side(values: Array) -> Array:
        parts = job.sides(values)
        folded = empty((*values.shape[:-1], len(parts), length), values.dtype)
        for side, part in enumerate(parts):
            folded[..., side, : part.shape[-1]] = part
            folded[..., side, part.shape[-1] :] = part[..., -1:]
        return folded

    parts, cutoff = job.sides(job.rows.x), job.split.cutoff
    distance, nearest = empty((len(parts), length)), np.full((len(parts), NEAREST), np.inf)
    reach = np.empty(len(parts))
    for side, part in enumerate(parts):
        used = distance[side, : len(part)]
        np.subtract(part, cutoff, out=used)
        if side < len(parts) - 1:
            np.subtract(0, used, out=used)
        distance[side, len(part) :] = np.inf
        values = _nearest_to_point(used) if job.is_point else _first_distinct(used)
        nearest[side, : len(values)], reach[side] = values, max(-used[0], used[-1])
    if job.is_sorted:
        outcome = by_side(job.outcomes)
    else:
        outcome = gather_columns(job.outcomes.T, by_side(job.rows.rows).ravel())
        outcome = outcome.reshape(len(outcome), *distance.shape)
    sample = Sample(distance, outcome[0], nearest, reach, **_optional(job.rows, by_side))
    if len(job.places) == 1:
        return sample
    shared = tree_map(np.expand_dims, sample, sample.fit_axes())
    return shared._replace(outcome=outcome.swapaxes(0, 1))


def as_line(job: Job, length: int) -> Sample:
    """For cutoffs of one outcome, which then share its rows."""
    runs, x = _runs(job.split), job.rows.x

    def padded(values: Array) -> Array:
        line = pad(values, length)
        line[..., len(x) :] = values[..., -1:]
        return line[..., None, None, :]

    rows = pad(x, length, np.inf)[None, None], padded(job.outcomes[0])
    extent = _extent(runs, x, functools.partial(runs.within, x))
    return Sample(*rows, *extent, **_optional(job.rows, padded), runs=runs)


def _runs(split: Split) -> Runs:
    start = np.array([split.left_stop - 1, split.right_start])[..., None]
    return Runs(split.cutoff[None, :, None], start, np.array(split.sizes)[..., None])


def _extent(runs: Runs, x: Floats, count: Counter) -> tuple[Floats, Floats]:
    """The `nearest` and the `reach` of a `Sample`, given the `count` of rows within distances."""
    nearest = runs.distance_at(x, np.arange(NEAREST))
    if ((nearest[..., 1:] == nearest[..., :-1]) & (nearest[..., 1:] < np.inf)).any():
        for k in range(1, NEAREST):
            nearest[..., k : k + 1] = runs.distance_at(x, count(nearest[..., k - 1 : k]))
    return nearest, runs.distance_at(x, runs.size - 1)[..., 0]


def _renumbered(codes: Array) -> NDArray[np.int32]:
    """(..., sides, fits, rows), numbered from 0 in the same order within each fit."""
    by_fit = np.moveaxis(codes, -3, -2).reshape(*codes.shape[:-3], codes.shape[-2], -1)
    order = by_fit.argsort()
    np.put_along_axis(by_fit, order, number_distinct(np.take_along_axis(by_fit, order, -1)), -1)
    return np.moveaxis(by_fit.reshape(*by_fit.shape[:-1], -1, codes.shape[-1]), -2, -3)


def _first_distinct(ascending: Floats) -> list[float]:
    values = ascending[:NEAREST].tolist()
    if len(set(values)) == len(values):
        return values
    values, position = [], 0
    while position < len(ascending) and len(values) < NEAREST:
        values.append(ascending[position])
        position = int(ascending.searchsorted(values[-1], "right"))
    return values


def _nearest_to_point(signed: Floats) -> list[float]:
    middle = signed.searchsorted(0)
    both = _first_distinct(-signed[:middle][::-1]) + _first_distinct(signed[middle:])
    return sorted(both)[:NEAREST]


def number_ties(distance: Floats, *, always: bool) -> NDArray[np.int32] | None:
    """Number the distinct values along each side. `None` if none repeats, unless `always`."""
    if always or ((distance[..., 1:] == distance[..., :-1]) & (distance[..., 1:] < np.inf)).any():
        return number_distinct(distance)
    return None
