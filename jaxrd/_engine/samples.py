"""One job's rows as a `Sample`, for the designs that do not go through `fit_chunk`."""

import numpy as np

from jaxrd._engine.folding import Job, fold, number_ties
from jaxrd._engine.runner import Runner
from jaxrd._methods.local.problem import Cells, LabelCounts, Sample, contrast, merge_ties
from jaxrd._numerics.types import Array

# Samples with up to this many rows a side share their compiled programs.
SMALLEST_LENGTH = 4096


def fold_one(run: Runner, job: Job) -> Sample:
    return fold(job, run.side_length(job.length, SMALLEST_LENGTH))


def fold_labelled(run: Runner, job: Job) -> Sample:
    """With the counts that sums by cluster or by absorbed level need."""
    levels = 0 if job.rows.absorbed is None else int(job.rows.absorbed.max()) + 1
    return fold_one(run, job)._replace(labels=LabelCounts(tuple(job.rows.clusters), levels))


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
