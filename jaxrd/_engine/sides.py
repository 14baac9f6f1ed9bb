"""What `bandwidth`, `honest_bme` and `smoothness_bound` share: the two sides, and their cells."""

import inspect
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxrd._api.honest import honest
from jaxrd._data.specification import Specification, read_specification
from jaxrd._engine.compilation import compiled
from jaxrd._engine.folding import Job, fold, number_ties
from jaxrd._engine.padding import bucket
from jaxrd._methods.local.cells import Cells, merge_ties
from jaxrd._methods.local.problem import Sample

SIDES = ("left", "right")
# Samples with up to this many rows a side share their compiled programs.
SMALLEST_LENGTH = 4096

_DEFAULTS = {name: option.default for name, option in inspect.signature(honest).parameters.items()}
_run_merge = compiled(merge_ties, "size")


def read_options(**given: Any) -> Specification:
    """Check options that `honest` also has. The others keep its defaults."""
    return read_specification({**_DEFAULTS, **given})


def fold_one(job: Job) -> Sample:
    """The job's one fit as a `Sample` with no batch axes."""
    sample = fold([job], 1, bucket(job.length, SMALLEST_LENGTH))
    sample = jax.tree.map(lambda values: values[0], sample)
    return sample._replace(outcome=sample.outcome[0])


def count_values(job: Job, sample: Sample) -> tuple[NDArray[np.int32], list[int]]:
    """Each row's number among its side's distinct values, and how many of those each side has."""
    ties = number_ties(np.asarray(sample.distance), always=True)
    assert ties is not None
    return ties, [int(side[rows - 1]) + 1 for side, rows in zip(ties, job.split.sizes, strict=True)]


def cells_of(sample: Sample, ties: NDArray[np.int32], size: int, effect: float = 0.0) -> Cells:
    """The cells of the outcome, less `effect` times the treatment in a fuzzy design."""
    mix = np.ones(1) if sample.treatment is None else np.array([1.0, -effect])
    return _run_merge(sample, mix, ties, size)


def by_side(values: Mapping[str, Any]) -> dict[str, Any]:
    """A result's fields as Python numbers. A pair becomes `name_left` and `name_right`."""
    fields: dict[str, Any] = {}
    for name, value in values.items():
        plain = np.asarray(value).tolist()
        names = [f"{name}_{side}" for side in SIDES]
        fields.update(zip(names, plain, strict=True) if np.ndim(value) else [(name, plain)])
    return fields
