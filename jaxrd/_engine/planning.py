"""A batch cut into jobs, each in the layout that shares the most between its fits."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from jaxrd._data import ordering
from jaxrd._data.ordering import SortedRows, Split
from jaxrd._data.request import Request
from jaxrd._data.study import Study
from jaxrd._engine.folding import Job
from jaxrd._engine.packing import Chunk, Packer, Unfit
from jaxrd._engine.runner import Runner
from jaxrd._methods.inference.small_sample import value_gaps
from jaxrd._methods.local.from_sums import suits_sums
from jaxrd._methods.smoothness.rule_of_thumb import HIGHEST_ORDER_ON_SUMS
from jaxrd._numerics.types import Flags, Floats, Indices

# Fits share rows once their own copies would have this many in all.
_ROWS_WORTH_SHARING = 150_000
_FEWEST_TO_SHARE = 4
_NEAR_TIE, _SHARE_NEARLY_TIED = 1e-13, 1e-5
_VALUES_AT_ONCE = 1 << 21  # of outcomes that have their own rows


class BatchPlan:
    """The fits of every group, cutoff and outcome, in that order."""

    def __init__(self, request: Request, isolate: bool = False) -> None:
        self._request, (study, specification, *_) = request, request
        self.rows, self._x, self._bounds = ordering.sorted_by_group(study)
        treated = str(specification.treated) if study.rules is None else study.rules
        rule = treated, specification.donut, isolate
        cutoffs = study.score.cutoffs.ravel()
        self._splits = ordering.split_groups_at(self._x, self._bounds, cutoffs, *rule)
        self.shape = (*self._splits.first.shape, len(study.outcomes.names))
        self._places = np.arange(math.prod(self.shape)).reshape(self.shape)
        self._sizes = np.array(self._splits.sizes)
        self.mean_rows = float(self._sizes.sum(0).mean())
        self._value_gaps = value_gaps(study.outcomes.values, self.rows, self._bounds)
        self._unread = np.zeros(self.shape, np.int64) + _dropped_by_group(study)[:, None]
        self.n_dropped = self._unread.copy()  # completed as the outcomes are read

    def by_rule(
        self, run: Runner, wants_rows: bool
    ) -> Iterator[tuple[str | None, Iterator[Chunk]]]:
        """Each rule of treatment, with the chunks of its groups. The faults come first."""
        study, specification = self._request[:2]
        is_sound, unfit = np.ones(self.shape, bool), list[Chunk]()
        for group, outcome, problem, reason in study.faults:
            index = group, slice(None), outcome
            unfit.append(Unfit(self._places[index][is_sound[index]], reason, problem))
            is_sound[index] = False
        yield specification.treated, iter(unfit)
        if study.rules is None:
            yield specification.treated, self._chunks(run, wants_rows, is_sound)
            return
        for rule in np.unique(study.rules).tolist():
            yield (
                rule,
                self._chunks(run, wants_rows, is_sound & (study.rules == rule)[:, None, None]),
            )

    @property
    def has_lines(self) -> bool:
        """Whether cutoffs can share a line of rows, which gives sums in a few windows only."""
        study, specification = self._request[:2]
        method, kernel = specification.method, specification.kernel
        is_plain = study.weight is None and study.cluster is None and not study.is_adjusted
        if method.criterion is not None:
            is_plain &= study.sigma2 is None and not kernel.may_jump_at_edge
        is_plain &= not (method.rule_of_thumb and method.order > HIGHEST_ORDER_ON_SUMS)
        is_plain &= not method.is_near  # which ranks each side's own rows
        is_plain &= suits_sums(kernel, method) and self.shape[1] >= _FEWEST_TO_SHARE
        return is_plain and not self._has_near_ties

    @functools.cached_property
    def _has_near_ties(self) -> bool:
        """Such as 0.3 and 0.1 + 0.2, with which a row's neighbours depend on the fit."""
        if self._request.specification.method.se != "nn" or not len(self._x):
            return False
        gaps = np.diff(self._x)
        near = np.count_nonzero(gaps[gaps < _NEAR_TIE * np.ptp(self._x)] > 0)
        return bool(near > _SHARE_NEARLY_TIED * len(gaps))

    def _chunks(self, run: Runner, wants_rows: bool, is_wanted: Flags) -> Iterator[Chunk]:
        """If the caller `wants_rows`, such as each fit's scores, there are no lines."""
        study, (_, cutoffs, outcomes) = self._request.study, self.shape
        packer = Packer(run, self._request, self._sizes.max(0).ravel(), outcomes)
        lines, complete = self.has_lines and not wants_rows, np.arange(outcomes)
        if study.sigma2 is not None and study.sigma2.shape[1] > 1:
            complete = complete[:0]
        elif study.outcomes.has_missing:
            complete = np.flatnonzero(~np.isnan(study.outcomes.values).any(0))
        rows = self._sizes.sum(0)
        shares = (self._sizes.min(0) > 0) & (len(complete) >= _FEWEST_TO_SHARE)
        shares &= (rows * len(complete) >= _ROWS_WORTH_SHARING) | (rows.size == 1)
        shares &= is_wanted[..., complete].all(-1)
        shares &= not lines or len(complete) > 8 * cutoffs
        shares &= shares.any() and not self._has_near_ties
        if run.pads:  # where each layout compiles its own programs
            shares &= shares.all() and len(complete) == outcomes
        for group, cutoff in np.argwhere(shares):
            yield from packer.sharing_rows(self._outcomes_job(group, cutoff, complete))
        is_left = np.ones(self.shape, bool)
        is_left[..., complete] = ~shares[..., None]
        columns = np.flatnonzero(is_left.any((0, 1)))
        is_left &= is_wanted
        step = max(1, _VALUES_AT_ONCE // max(len(self._x), 1))
        for start in range(0, len(columns), step):
            yield from self._apart(packer, columns[start : start + step], is_left, lines)

    def _job(self, rows: SortedRows, split: Split, outcomes: Floats, places: Indices) -> Job:
        group, _, outcome = np.unravel_index(places, self.shape)
        h = np.broadcast_to(self._request.h, (*self.shape[::2], 2))[group, outcome]
        gaps = self._value_gaps[group, outcome]
        return Job(rows, split, outcomes, self._request.M[group, outcome], h, places, gaps)

    def _outcomes_job(self, group: int, cutoff: int, columns: Indices) -> Job:
        """The matrix of outcomes is not copied, unless only some of its columns are wanted."""
        study, (first, stop) = self._request.study, self._bounds[group : group + 2]
        rows = ordering.gather(study, self.rows[first:stop], self._x[first:stop])
        split, matrix = _from_row(self._splits.pick((group, cutoff)), first), study.outcomes.values
        places = self._places[group, cutoff, columns]
        if len(columns) < matrix.shape[1]:
            return self._job(rows, split, matrix[np.ix_(rows.rows, columns)].T, places)
        return self._job(rows, split, matrix.T, places)._replace(is_sorted=False)

    def _stacked(self, columns: Indices) -> tuple[Indices, Floats, Floats, Indices | int, Callable]:
        """The rows that have each of these outcomes, one outcome after another.

        They are the input's rows, their `x` and outcome, which column that is, and the function
        from places among the sorted rows, (..., 1), to those among these, (..., columns).
        """
        study, size = self._request.study, len(self._x)
        matrix, own_variances = study.outcomes.values, study.sigma2
        is_run = columns[-1] - columns[0] < len(columns)
        chosen = matrix[:, columns[0] : columns[-1] + 1] if is_run else matrix[:, columns]
        y, offsets = ordering.gather_columns(chosen, self.rows), size * np.arange(len(columns))
        if own_variances is not None and own_variances.shape[1] > 1:
            y = y + 0 * own_variances[self.rows[:, None], columns, 0, 0].T
        elif not study.outcomes.has_missing and len(columns) == 1:
            return self.rows, self._x, y[0], columns[0], lambda places: places
        y = y.ravel()
        kept = np.flatnonzero(y == y)
        counts = np.diff(kept.searchsorted(offsets), append=len(kept))
        places, which = kept - offsets.repeat(counts), columns.repeat(counts)
        return (
            self.rows[places],
            self._x[places],
            y[kept],
            which,
            lambda at: kept.searchsorted(at + offsets),
        )

    def _apart(
        self, packer: Packer, columns: Indices, is_left: Flags, lines: bool
    ) -> Iterator[Chunk]:
        """The fits of these outcomes that are left."""
        study, donut = self._request.study, self._request.specification.donut
        rows, x, y, which, moved = self._stacked(columns)
        bounds = moved(self._bounds[:, None])
        lost = np.diff(self._bounds)[:, None] - np.diff(bounds, axis=0)
        self.n_dropped[..., columns] = self._unread[..., columns] + lost[:, None]
        cutoffs, *ends = (field[..., None] for field in self._splits)
        splits = Split(*np.broadcast_arrays(cutoffs, *map(moved, ends)))
        places, is_left = self._places[..., columns], is_left[..., columns]
        is_empty = is_left & (np.minimum(*splits.sizes) == 0)
        for g, c, k in np.argwhere(is_empty):
            first, stop = bounds[g : g + 2, k]
            split = _from_row(splits.pick((g, c, k)), first)
            reason = ordering.describe_empty_side(study.score, x[first:stop], split, donut)
            yield Unfit(places[g, c, k, None], str(reason))
        is_left = is_left & ~is_empty
        copies = (np.add(*splits.sizes) * is_left).sum(1)
        for g, k in np.argwhere(lines & (copies >= _ROWS_WORTH_SHARING)):
            own, index = slice(*bounds[g : g + 2, k]), (g, np.flatnonzero(is_left[g, :, k]), k)
            line = ordering.gather(study, rows[own], x[own], columns[k])
            split = _from_row(splits.pick(index), own.start)
            yield from packer.on_line(self._job(line, split, y[None, own], places[index]))
            is_left[index] = False
        if is_left.any():
            stacked = ordering.gather(study, rows, x, which)
            yield from packer.apart(
                self._job(stacked, splits.pick(is_left), y[None], places[is_left])
            )


def _from_row(split: Split, first: int) -> Split:
    """The split among the rows from `first` on."""
    return Split(split.cutoff, *(place - first for place in split[1:]))


def _dropped_by_group(study: Study) -> NDArray[np.intp]:
    """The missing values among rows that no fit reads: (groups, outcomes or 1).

    A row whose group is missing might have belonged to any, so it counts for each.
    """
    unread = np.zeros(len(study.x), bool) if study.weight is None else study.weight == 0
    incomplete = np.zeros_like(unread) if study.missing is None else study.missing
    codes = np.zeros(len(unread), np.intp) if study.groups is None else study.groups.codes
    groups = 1 if study.groups is None else len(study.groups.levels)
    counts = np.bincount(codes[incomplete] + 1, minlength=groups + 1)
    dropped = (counts[1:] + counts[0])[:, None]
    rows = np.flatnonzero(unread & ~incomplete)
    if len(rows) and study.outcomes.has_missing:
        dropped = np.tile(dropped, len(study.outcomes.names))
        np.add.at(dropped, codes[rows], np.isnan(study.outcomes.values[rows]))
    return dropped
