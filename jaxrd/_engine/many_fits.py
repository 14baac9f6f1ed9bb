"""Many local polynomial fits, from planned chunks to the columns of a `FitTable`."""

import collections
import math
import operator
from collections.abc import Hashable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._data import options
from jaxrd._data.keywords import Cutoff
from jaxrd._data.specification import Specification
from jaxrd._data.study import Study
from jaxrd._engine.chunks import fit_chunk
from jaxrd._engine.correction import assess, correct, value_gaps
from jaxrd._engine.folding import Job
from jaxrd._engine.planning import Chunk, Packer, Unfit
from jaxrd._engine.progress import progress_bar
from jaxrd._engine.runner import Runner
from jaxrd._errors import warn
from jaxrd._methods.local.estimate import NUMBERS, Estimate, ReducedForm
from jaxrd._methods.supremum.scores import Scores
from jaxrd._numerics.padding import Workspace
from jaxrd._numerics.threads import overlapped
from jaxrd._numerics.trees import tree_map
from jaxrd._numerics.types import Array, Floats
from jaxrd._report import verdicts


class Results:
    """The numbers and verdicts of `size` fits, filled in chunk by chunk."""

    def __init__(self, run: Runner, study: Study, specification: Specification, size: int) -> None:
        self._run, self._study, self._specification = run, study, specification
        self._numbers = np.full((size, len(NUMBERS)), np.nan)
        self._dropped = np.array(False)
        self.columns: dict[str, Floats] = dict(zip(NUMBERS, self._numbers.T, strict=True))
        self.columns["value_gap"] = np.zeros(size)
        self._forms: list[ReducedForm | None] = [None] * size
        self.status = np.full(size, "ok", object)

    def run(
        self,
        chunks: Iterable[Chunk],
        progress: bool | None = False,
        scores: Scores | None = None,
    ) -> "Results":
        workspace = Workspace()
        wanted = () if scores is None else (score_kind(self._study, self._specification),)

        def fit(chunk: Chunk) -> tuple[Chunk, Estimate | None]:
            if isinstance(chunk, Unfit):
                return chunk, None
            return chunk, fit_chunk(
                self._run, chunk[1], chunk[0], self._specification, wanted, workspace
            )

        with progress_bar(len(self.status), "fit", progress) as advance:
            for chunk, result in (overlapped if self._run.pads else map)(fit, chunks):
                if isinstance(chunk, Unfit):
                    self.status[chunk.places] = chunk.reason
                    advance(len(chunk.places))
                    continue
                assert result is not None
                advance(self._store(chunk[1], result, scores))
        if self._specification.method.small_sample:
            self.columns |= correct(self.columns, self._forms, self._specification)
        return self

    def _store(self, jobs: list[Job], result: Estimate, scores: Scores | None) -> int:
        numbers = np.asarray(result.numbers)
        succeeded = numbers[..., NUMBERS.index("status")] == 0
        places = np.concatenate([job.places for job in jobs])
        counts = np.array([len(job.places) for job in jobs])
        is_real = np.arange(succeeded.shape[1]) < counts[:, None]
        numbers, succeeded = numbers[: len(jobs)], succeeded[: len(jobs)] & is_real
        self._numbers[places[succeeded[is_real]]] = numbers[succeeded]
        for j, job in enumerate(jobs):
            good = succeeded[j].nonzero()[0]
            self.columns["value_gap"][job.places] = value_gaps(job.outcomes)
            for k in (
                good if result.reduced_form and self._specification.method.small_sample else ()
            ):
                self._forms[job.places[k]] = tree_map(
                    operator.itemgetter((j, k)), result.reduced_form
                )
            if len(good) < len(job.places):
                self._explain(
                    job, numbers[j], None if result.is_treatment is None else result.is_treatment[j]
                )
            if result.dropped is not None:
                self._dropped = self._dropped | result.dropped[j, good].any(0)
            if scores is not None and len(good):
                (values,) = result.rows.values()
                kept = values[j, : len(good)] if good[-1] == len(good) - 1 else values[j, good]
                scores.add(job.places[good], job.sides(job.rows.rows), kept)
        return len(places)

    def _explain(self, job: Job, numbers: Floats, is_treatment: Array | None) -> None:
        for k, place in enumerate(job.places):
            row = dict(zip(NUMBERS, numbers[k].tolist(), strict=True))
            if row["status"]:
                flags = None if is_treatment is None else is_treatment[k]
                self.status[place] = verdicts.failure(row, flags, self._study, self._specification)

    def warn_once(self) -> list[str]:
        """Issue everything that needs saying as one warning, and return its parts."""
        size, parts = len(self.status), []
        failures = collections.Counter(self.status[self.status != "ok"])
        if failures:
            parts.append(
                f"{failures.total():,} of {size:,} rows could not be fitted and are NaN; status "
                f"gives each reason. The most common: {failures.most_common(1)[0][0]}"
            )
        numbers = self.columns | assess(self.columns, self._specification)
        concerns = verdicts.concerns(numbers, self._specification.method, self._study.warnings)
        for text, applies in concerns.items():
            if applies.any():
                parts.append(f"In {np.count_nonzero(applies):,} of {size:,} rows: {text}")
        parts += verdicts.option_concerns(self._specification.method)
        if np.any(self._dropped):
            parts.append(verdicts.collinearity(self._study, self._dropped))
        if parts:
            warn("\n".join(parts))
        return parts

    def table_columns(
        self, cutoff: Cutoff, groups: Sequence[Hashable], n_dropped: ArrayLike
    ) -> dict[str, Array]:
        """Every column, for rows ordered by group, cutoff, outcome and then anything else."""
        study = self._study
        if study.group_cutoffs is not None or study.has_dates:
            cutoffs = np.ravel(np.asarray(cutoff))
        else:
            cutoffs = np.ravel(options.array("cutoff", cutoff, "numbers"))
        axes = {
            "group": _labels(groups),
            "cutoff": cutoffs,
            "outcome": _labels(study.outcomes.names),
        }
        shape = [len(values) for values in axes.values()]
        positions = np.indices((*shape, len(self.status) // math.prod(shape))).reshape(4, -1)
        labels = {
            name: values[at] for (name, values), at in zip(axes.items(), positions, strict=False)
        }
        if study.group_cutoffs is not None:
            labels["cutoff"] = study.group_cutoffs[positions[0]]
        dropped = np.broadcast_to(np.ravel(n_dropped), self.status.shape)
        return {**self.columns, **labels, "status": self.status, "n_dropped": dropped}


def _labels(values: Sequence[Hashable]) -> Array:
    """A 1-D array, even of tuples, and a numeric one if every label is a number."""
    if all(isinstance(value, int | float) for value in values):
        return np.array(values)
    return np.fromiter(values, object, len(values))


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


def score_kind(study: Study, specification: Specification) -> str:
    """Known variances give the exact correlation between fits of one outcome."""
    is_known = specification.method.se == "supplied" and len(study.outcomes.names) == 1
    return "spreads" if is_known else "scores"
