"""One outcome fitted again on other runs of its sorted rows, such as without the farthest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrd._data.ordering import Split
from jaxrd._data.request import Request
from jaxrd._designs.cutoff.many import Fits, table_facts
from jaxrd._designs.cutoff.single import single_job
from jaxrd._engine.choice import choose_runner, seconds_saved
from jaxrd._engine.folding import Job
from jaxrd._engine.packing import Chunk, Packer, Unfit
from jaxrd._errors import InputError
from jaxrd._numerics.types import Floats
from jaxrd._report.bound_wording import Trimmed
from jaxrd._report.description import facts_of
from jaxrd._report.table import FitTable
from jaxrd._report.text import counted

_TRIMMED_ROWS, _TRIMMED_PERCENT = (1, 2, 3), (1, 2, 5, 10)  # of each side
# The first fits, up to 1%, drop few rows. On clean data the later ones often move M twofold too.
FEW_TRIMMED = len(_TRIMMED_ROWS) + 1


def fit_splits(
    request: Request, job: Job, splits: Sequence[Split | str]
) -> tuple[Fits, dict[str, Any]]:
    """A fit for each of `splits`, in place of the job's own. Text says why there is none."""
    if not splits:
        raise InputError("None was asked for.")
    specification, size = request.specification._replace(donut=0.0), len(splits)
    request = request._replace(specification=specification)
    run = choose_runner(specification.backend, seconds_saved(request, len(job.rows.x), size))
    chunks: list[Chunk] = [
        Unfit(np.array([k]), split) for k, split in enumerate(splits) if isinstance(split, str)
    ]
    if places := [k for k, split in enumerate(splits) if not isinstance(split, str)]:
        each = Split(*map(np.array, zip(*(splits[k] for k in places), strict=True)))
        fits = job.pick(np.zeros(len(places), int))._replace(split=each, places=np.array(places))
        chunks += Packer(run, request, np.full(size, fits.length)).apart(fits)
    return Fits(run, request, size).run(chunks), table_facts(request)


def trimming_table(request: Request, cell_rows: Floats | None = None) -> FitTable:
    """The request again, without each side's farthest rows.

    If its rows are cells, which are dropped whole, `cell_rows` counts the rows in each.
    """
    job = single_job(request)
    own, splits = job.split, list[Split | str]()
    dropped = []
    for counts in job.sides(np.ones(len(job.rows.x)) if cell_rows is None else cell_rows):
        from_far_end = counts[::-1].cumsum()
        shares = np.ceil(np.multiply(_TRIMMED_PERCENT, from_far_end[-1]) / 100)
        dropped.append(from_far_end.searchsorted([*_TRIMMED_ROWS, *shares]) + 1)
    for left, right in zip(*dropped, strict=True):
        split = own._replace(first=own.first + left, stop=own.stop - right)
        splits.append(split if min(split.sizes) > 0 else "That would leave a side with no rows.")
    fits = fit_splits(request, job, splits)[0]
    description = Trimmed(**facts_of(*request[:2]), by_cells=cell_rows is not None)
    names = [*(counted(k, "row") for k in _TRIMMED_ROWS), *(f"{k}%" for k in _TRIMMED_PERCENT)]
    labels = fits.labels()._replace(group=np.array(names, object))
    return fits.finish(description).to_table(description, labels)
