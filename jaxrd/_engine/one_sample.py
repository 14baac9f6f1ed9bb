"""One fit's rows outside a chunk, for the methods that work on its distinct values."""

import numpy as np

from jaxrd._engine.folding import Job, fold, number_ties
from jaxrd._engine.runner import Runner, only_fit
from jaxrd._methods.local.cells import Cells, merge_ties
from jaxrd._methods.local.problem import Sample, contrast
from jaxrd._numerics.types import Array

# Samples with up to this many rows a side share their compiled programs.
SMALLEST_LENGTH = 4096


def fold_one(run: Runner, job: Job) -> Sample:
    return only_fit(fold([job], 1, run.side_length(job.length, SMALLEST_LENGTH)))


def with_numbered_ties(sample: Sample) -> Sample:
    return sample._replace(ties=number_ties(sample.distance, always=True))


def ties_by_side(job: Job, sample: Sample) -> list[Array]:
    """Each row's number among its side's distinct values."""
    assert sample.ties is not None
    return [side[:rows] for side, rows in zip(sample.ties, job.split.sizes, strict=True)]


def count_values(job: Job, sample: Sample) -> list[int]:
    return [int(ties[-1]) + 1 for ties in ties_by_side(job, sample)]


def cells_of(run: Runner, sample: Sample, size: int, effect: float = 0.0) -> Cells:
    """The cells of the outcome, less `effect` times the treatment in a fuzzy design."""
    return run(merge_ties, sample, contrast(np.array(effect), len(sample.columns)), size)
