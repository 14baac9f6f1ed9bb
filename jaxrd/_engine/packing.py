"""Jobs cut into chunks that fit the cache or the device, in a few padded shapes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxrd._data.request import Request
from jaxrd._engine.chunks import Shape, padded_labels
from jaxrd._engine.folding import Job
from jaxrd._engine.runner import Runner
from jaxrd._numerics.line_sums import block_length
from jaxrd._numerics.padding import bucket
from jaxrd._numerics.threads import IN_FLIGHT
from jaxrd._numerics.types import Floats, Indices

_SHORTEST_SIDE = 128
# What one fit's search holds, counted like rows: for each cluster, in all, and for two bandwidths.
_COST_OF_A_CLUSTER, _COST_OF_A_SEARCH, _COST_OF_PAIRS = 64, 1024, 1 << 14
_COLUMNS_OF_A_LABEL = 4  # an absorbed label makes the polynomials covariates
_MOST_PADDING = 1 << 15  # rows a side in all, which take NumPy as long as starting a chunk
_SHARE_OF_SHARED = 0.2  # of the room that a fit takes, if it shares the distances
_LENGTHS = 3  # that a compiled batch pads to
_MOST_CUTOFFS = 1024


class Unfit(NamedTuple):
    """Rows of the table that cannot be fitted, and why."""

    places: Indices
    reason: str
    problem: str = "empty_side"


Chunk = tuple[Shape, Job] | Unfit


class Packer:
    """For fits whose longer sides have about these `lengths`, `repeats` times over."""

    def __init__(self, run: Runner, request: Request, lengths: Indices, repeats: int = 1) -> None:
        study, self._run = request.study, run
        self._clusters = [] if study.cluster is None else (study.cluster[:2].max(1) + 1).tolist()
        self._columns = 1 + (study.treatment is not None) + len(study.names.covariates)
        self._columns += 0 if study.absorbed is None else _COLUMNS_OF_A_LABEL
        self._search = (
            _COST_OF_A_SEARCH + _COST_OF_PAIRS * request.specification.method.two_bandwidths
        )
        # The shortest padded length suits most fits, and the longest holds all.
        longest = bucket(int(lengths.max()), _SHORTEST_SIDE, 4)
        ratio = max(4.0, (longest / max(np.quantile(lengths, 0.7), 1)) ** (1 / (_LENGTHS - 1)))
        shorter = (bucket(int(longest / ratio**k), _SHORTEST_SIDE, 1) for k in range(1, _LENGTHS))
        self._lengths = np.unique([longest, *shorter]) if run.pads else np.array([longest])
        self._expected = repeats * np.bincount(self._lengths.searchsorted(lengths))
        # Each length compiles twice, so among several there is no choice of the window's.
        self._widths = 0 if np.count_nonzero(self._expected) > 1 else 2

    def _room(self, length: int, wanted: int, share: float = 1) -> int:
        """How many of `wanted` fits a chunk has, if their rows take a `share` of the usual room."""
        run = self._run
        clusters = sum(padded_labels(run, min(count, 2 * length)) for count in self._clusters)
        cost = 2 * length * self._columns * share + _COST_OF_A_CLUSTER * clusters + self._search
        room = max(1, int(run.capacity / cost))
        if run.pads:
            each = min(bucket(-(-wanted // run.devices), 1), 1 << (room.bit_length() - 1))
            return each * run.devices
        chunks = -(-wanted // room)
        chunks += (chunks > 1) * (-chunks % IN_FLIGHT)  # which keeps the threads busy
        return -(-wanted // chunks)

    def _length(self, rows: int) -> int:
        padded = self._lengths[self._lengths.searchsorted(rows)]
        return int(padded) if self._run.pads else self._run.side_length(rows)

    def sharing_rows(self, job: Job, tile: int | None = None) -> Iterator[tuple[Shape, Job]]:
        """For fits with one split. A fixed `tile` of them lets calls share one compiled program."""
        length, count = self._length(job.length), len(job.places)
        size = self._room(length, tile or count, _SHARE_OF_SHARED)
        for start in range(0, count, size):
            part = job.pick(slice(start, start + size))
            fits = size if self._run.pads else len(part.places)
            yield Shape(fits, length, False, self._widths), part

    def on_line(self, job: Job) -> Iterator[Chunk]:
        run, rows, count = self._run, len(job.rows.x), len(job.places)
        length = run.length(rows, 1024, 4)
        length += -length % block_length(2 * length)
        size = run.length(-(-count // (1 + count // _MOST_CUTOFFS) // run.devices), 2) * run.devices
        for start in range(0, count, size):
            part = job.pick(slice(start, start + size))
            yield Shape(size if run.pads else max(2, len(part.places)), length, True), part

    def apart(self, job: Job) -> Iterator[Chunk]:
        """For fits that each fold their own rows. Those of like lengths go together."""
        lengths = np.maximum(*job.split.sizes)
        order = np.argsort(-lengths, kind="stable")
        while len(order):
            length = self._length(int(lengths[order[0]]))
            if self._run.pads:
                kind = self._lengths.searchsorted(length)
                expected = self._expected[kind] if kind < len(self._expected) else 1
                size = self._room(length, max(int(expected), 1))
                count = int((self._lengths.searchsorted(lengths[order[:size]]) == kind).sum())
            else:
                taken = lengths[order[: self._room(length, len(order))]]
                padding = np.cumsum(taken[0] - taken)
                size = count = int(padding.searchsorted(_MOST_PADDING + len(padding) * length // 8))
            yield Shape(size, length, False, self._widths), job.pick(order[:count])
            order = order[count:]


def vary(
    run: Runner,
    request: Request,
    job: Job,
    M: Floats,
    h: Floats,
    tile: int | None = None,
    places: Indices | None = None,
) -> Iterator[Chunk]:
    """Chunks that fit `job`'s one outcome again for each row of `M` and `h`, which broadcast.

    Their results go to `places`, or else in order.
    """
    count = np.broadcast_shapes(M.shape[:1], h.shape[:1])[0]
    M, h = (np.broadcast_to(values, (count, values.shape[1])) for values in (M, h))
    # A chunk costs what its widest window does, so the short chunk gets the narrowest ones.
    order = np.argsort(-h.max(1), kind="stable")
    fits = job._replace(M=M[order], h=h[order], places=order if places is None else places[order])
    for shape, part in Packer(run, request, np.array([job.length])).sharing_rows(fits, tile):
        yield shape._replace(widths_per_doubling=1), part
