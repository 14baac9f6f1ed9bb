"""A batch cut into jobs, and the jobs packed into chunks of a few padded shapes."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._data import ordering
from jaxrd._data.ordering import Split
from jaxrd._data.specification import Specification
from jaxrd._data.study import Study
from jaxrd._engine.chunks import Shape, padded_clusters
from jaxrd._engine.folding import Job
from jaxrd._engine.runner import Runner
from jaxrd._numerics.padding import bucket
from jaxrd._numerics.types import Floats, Indices

_SHORTEST_SIDE = 128
# What one fit's search holds, for each cluster and in all, counted like rows.
_COST_OF_A_CLUSTER, _COST_OF_A_SEARCH = 64, 2048
_COLUMNS_OF_A_LABEL = 4  # an absorbed label makes the polynomials covariates


class Unfit(NamedTuple):
    """Rows of the table that cannot be fitted, and why."""

    places: NDArray[np.intp]
    reason: str


Chunk = tuple[Shape, list[Job]] | Unfit


class Packer:
    """Chooses padded shapes. Sides are padded to `longest`, or to a power of 4 below it."""

    def __init__(
        self, run: Runner, study: Study, longest: int, jobs: int, fits: int, shared: bool = False
    ) -> None:
        """For about `jobs` jobs of `fits` fits each, which have one outcome if `shared`."""
        self._run, devices = run, run.devices
        self._length = bucket(longest, _SHORTEST_SIDE, 4)
        self._clusters = [] if study.cluster is None else (study.cluster.max(1) + 1).tolist()
        self._columns = 1 + (study.treatment is not None)
        self._columns += len(study.names.covariates)
        self._columns += 0 if study.absorbed is None else _COLUMNS_OF_A_LABEL
        self._capacity = run.capacity * (2 if shared else 1)
        self._jobs, self._fits, self._devices = jobs, fits, devices
        self._sized = functools.cache(self._size)  # thousands of jobs share a few shapes
        # Fits are spread over devices only when there are too few jobs to go round.
        self.tile = self._count(self._length, -(-fits // max(1, devices // jobs)))

    def _clusters_within(self, length: int) -> tuple[int, ...]:
        return padded_clusters(self._run, (min(count, 2 * length) for count in self._clusters))

    def _count(self, length: int, wanted: int, each: int = 1) -> int:
        """How many of `wanted` items, of `each` fits, a device takes at a time."""
        cost = 2 * length * self._columns + _COST_OF_A_CLUSTER * sum(
            self._clusters_within(length)[:2]
        )
        room = max(1, self._capacity // (each * (cost + _COST_OF_A_SEARCH)))
        return min(bucket(wanted, 1), 1 << (room.bit_length() - 1))

    def shape(self, job: Job, fits: int) -> Shape:
        length, rows = self._length, job.length
        while length // 4 >= max(rows, _SHORTEST_SIDE):
            length //= 4
        # Clusters are numbered over all of a job's rows, also those outside its two sides.
        numbered = len(job.rows.x) if self._clusters else 0
        length = length if self._run.pads else rows
        return self._sized(length, self.tile if fits > 1 else 1, numbered * (numbered > 2 * length))

    def _size(self, length: int, fits: int, numbered: int) -> Shape:
        length = self._run.side_length(length, _SHORTEST_SIDE, 4)
        expected = self._jobs * -(-self._fits // fits)
        jobs = self._count(length, -(-expected // self._devices), fits) * self._devices
        return Shape(jobs, fits, length, self._clusters_within(max(length, numbered)))

    def chunks(self, items: Iterable[Job | Unfit]) -> Iterator[Chunk]:
        waiting: dict[Shape, list[Job]] = {}
        for item in items:
            if isinstance(item, Unfit):
                yield item
                continue
            shape = self.shape(item, len(item.places))
            waiting.setdefault(shape, []).append(item)
            if len(waiting[shape]) == shape.jobs:
                yield shape, waiting.pop(shape)
        yield from waiting.items()


class BatchPlan:
    """The fits of every group, cutoff and outcome, in that order."""

    def __init__(self, study: Study, specification: Specification, isolate: bool) -> None:
        self._study, self._specification = study, specification
        self._cutoffs = study.score.cutoffs.ravel().tolist()
        limits = [-np.inf, *sorted(set(self._cutoffs)), np.inf]
        neighbours = {
            c: (low, high) for low, c, high in zip(limits, limits[1:], limits[2:], strict=False)
        }
        self._between = [neighbours[c] if isolate else None for c in self._cutoffs]
        self.groups = ordering.sorted_by_group(study)
        self.shape = (len(self.groups), len(self._cutoffs), len(study.outcomes.names))
        self._whole_splits = [self._splits(x) for _, x in self.groups]
        self._sizes = np.array([split.sizes for each in self._whole_splits for split in each])
        self.mean_rows = float(self._sizes.sum(1).mean())
        # Filled in as the outcomes are read.
        self.n_dropped = np.zeros(self.shape, np.int64) + _dropped_by_group(study)[:, None]

    def _splits(self, x: Floats) -> list[Split]:
        treated, donut = self._specification.treated, self._specification.donut
        assert treated is not None
        pairs = zip(self._cutoffs, self._between, strict=True)
        return [ordering.split_at(x, cutoff, treated, donut, between) for cutoff, between in pairs]

    def chunks(self, run: Runner, M: Floats, h: Floats) -> Iterator[Chunk]:
        packer = Packer(run, self._study, int(self._sizes.max()), len(self._sizes), self.shape[2])
        return packer.chunks(self._jobs(M, h, packer.tile))

    def _jobs(self, M: Floats, h: Floats, tile: int) -> Iterator[Job | Unfit]:
        """Reads a tile of outcomes at a time, so that memory does not grow with their number."""
        study, (_, cutoffs, outcomes) = self._study, self.shape
        widths = np.tile(h, (tile, 1))
        for g, (all_rows, all_x) in enumerate(self.groups):
            complete = ordering.gather(study, all_rows, all_x)
            for columns, values, present in self._patterns(all_rows, tile):
                rows, splits = complete, self._whole_splits[g]
                if present is not None:
                    self.n_dropped[g][:, columns] += len(present) - np.count_nonzero(present)
                    rows = ordering.gather(study, all_rows[present], all_x[present], columns[0])
                    splits = self._splits(rows.x)
                for c, split in enumerate(splits):
                    places = (g * cutoffs + c) * outcomes + columns
                    reason = ordering.describe_empty_side(
                        study.score, rows.x, split, self._specification.donut
                    )
                    yield (
                        Unfit(places, reason)
                        if reason
                        else Job(
                            rows,
                            split,
                            values,
                            M[g].take(columns, 0),
                            widths[: len(columns)],
                            places,
                        )
                    )

    def _patterns(
        self, rows: Indices, tile: int
    ) -> Iterator[tuple[Indices, Floats, NDArray[np.bool_] | None]]:
        """Outcomes that are missing in the same rows, their values, and the rows they have."""
        matrix, sigma2 = self._study.outcomes.values, self._study.sigma2
        for first in range(0, matrix.shape[1], tile):
            values = ordering.gather_columns(matrix[:, first : first + tile], rows)
            columns = np.arange(first, first + len(values))
            own_variances = sigma2 is not None and sigma2.shape[1] > 1
            if not own_variances and not (
                self._study.outcomes.has_missing and np.isnan(values).any()
            ):
                yield columns, values, None
                continue
            present = ~np.isnan(values)
            if sigma2 is not None and own_variances:
                present &= ~np.isnan(sigma2[rows, first : first + tile, 0, 0].T)
            alike: dict[bytes | int, list[int]] = {}
            for k, pattern in enumerate(present):
                alike.setdefault(k if own_variances else pattern.tobytes(), []).append(k)
            # Padding a few outcomes to a whole tile would cost more than fitting each alone.
            parts = ([ks] if 4 * len(ks) > tile else [[k] for k in ks] for ks in alike.values())
            for ks in itertools.chain.from_iterable(parts):
                yield columns[ks], values[ks][:, present[ks[0]]], present[ks[0]]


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


def vary(
    run: Runner, study: Study, job: Job, M: Floats, h: Floats, tile: int | None = None
) -> Iterator[Chunk]:
    """Chunks that fit `job`'s one outcome again for each row of `M` and `h`, which broadcast.

    A fixed `tile` of fits to a chunk lets calls of different sizes share one compiled program.
    """
    count = np.broadcast_shapes(M.shape[:1], h.shape[:1])[0]
    M, h = (np.broadcast_to(values, (count, values.shape[1])) for values in (M, h))
    packer = Packer(run, study, job.length, 1, tile or count, shared=True)
    shape = packer.shape(job, packer.tile)._replace(jobs=1, widths_per_doubling=1)
    # A chunk costs what its widest window does, so the short chunk gets the narrowest ones.
    widest_first = np.argsort(-h.max(1), kind="stable")
    for places in np.split(widest_first, range(packer.tile, count, packer.tile)):
        yield shape, [job._replace(M=M[places], h=h[places], places=places)]
