"""Runs a chunk of local polynomial fits. One fit is a chunk of one.

A fit takes two steps. Tuning reads every row and finds the bandwidth; estimation then reads only
the rows within it, padded to a size that the host picks in between.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxrd._data.request import Request
from jaxrd._data.specification import Specification
from jaxrd._engine.folding import Job, fold, number_ties
from jaxrd._engine.runner import Runner, only_fit
from jaxrd._methods.bandwidth.curves import has_prefix_form
from jaxrd._methods.bandwidth.merged_rows import MANY_ROWS
from jaxrd._methods.bandwidth.tuning import Tuning, tune
from jaxrd._methods.inference.linear_estimate import ReducedForm
from jaxrd._methods.local.covariates import Slopes
from jaxrd._methods.local.estimate import estimate
from jaxrd._methods.local.kernels import TRIANGULAR, Kernel
from jaxrd._methods.local.problem import (
    Cells,
    LabelCounts,
    Method,
    Sample,
    Settings,
    contrast,
    merge_ties,
)
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.padding import Workspace
from jaxrd._numerics.types import Array, Floats

# Samples up to the last of these sizes a side share a handful of compiled programs.
_SMALL_SIZES = (1024, 4096, 10240)
_SECONDS_A_FIT, _SECONDS_A_ROW, _DENSE_TRIALS = 1.7e-3, 5e-8, 250


class Shape(NamedTuple):
    """The padded size of a chunk."""

    jobs: int
    fits: int  # in each job
    length: int  # rows on each side
    clusters: tuple[int, ...]  # by way
    widths_per_doubling: int = 2  # finer steps waste less padding, and compile more often

    @property
    def is_single(self) -> bool:
        return self.jobs == self.fits == 1


class Fitted(NamedTuple):
    """An `Estimate`, packed. Every array starts with the axes (jobs, fits)."""

    numbers: Array  # a `LinearEstimate`'s, and then the status
    form: ReducedForm | None
    slopes: Slopes | None
    dropped: Array | None
    is_treatment: Array | None
    rows: dict[str, Array]


def _pack(jobs: Sequence[Job], fits: int, specification: Specification) -> tuple[Floats, Floats]:
    """The `Settings` that differ by job and fit, and the rest: each array costs time to send.

    The last fit of a job is repeated as padding.
    """
    index, guess = np.arange(fits), np.full((len(jobs), fits, 1), specification.effect_guess or 0.0)
    M = [job.M.take(index, 0, mode="clip") for job in jobs]
    h = [job.h.take(index, 0, mode="clip") for job in jobs]
    common = np.array([specification.alpha, specification.beta, *specification.sign])
    return np.concatenate([guess, h, M], -1), common


def _unpack(own: Array, common: Array) -> Settings:
    sides = len(common) - 2
    return Settings(own[1 + sides :], own[1 : 1 + sides], common[2:], common[0], common[1], own[0])


def _tune(
    sample: Sample, own: Array, slopes: Slopes | None, common: Array, kernel: Kernel, method: Method
) -> Tuning:
    return tune(sample, _unpack(own, common), slopes, kernel, method)


def _estimate(
    sample: Sample,
    own: Array,
    tuning: Tuning,
    common: Array,
    kernel: Kernel,
    method: Method,
    wanted: tuple[str, ...],
    width: int,
) -> Fitted:
    found = estimate(sample.head(width), tuning, _unpack(own, common), kernel, method, wanted)
    numbers = backend_of(own).array([*found.linear.packed(), found.status], own.dtype)
    return Fitted(numbers, found.linear.form, *found[2:])


def _small_size(run: Runner, rows: int) -> int:
    return next((size for size in _SMALL_SIZES if rows <= size and run.pads), 0)


def _width(run: Runner, shape: Shape, rows: int) -> int:
    """The padded size of a window of `rows` a side."""
    small = _small_size(run, rows) if shape.is_single else 0
    padded = run.length(max(rows, 1), shape.length // 16, shape.widths_per_doubling)
    return min(shape.length, small or padded)


def single_shape(run: Runner, job: Job, specification: Specification) -> Shape:
    """Padding costs a search on prefix moments next to nothing, so small samples share one size."""
    is_quick = has_prefix_form(job.is_point, specification.kernel)
    is_quick &= not specification.method.optimal
    length = _small_size(run, max(job.length, _SMALL_SIZES[-1]) if is_quick else job.length)
    return Shape(
        1, 1, length or run.side_length(job.length), padded_clusters(run, job.rows.clusters)
    )


def padded_clusters(run: Runner, clusters: Iterable[int]) -> tuple[int, ...]:
    return tuple(run.length(count, 128, 1) for count in clusters)


def _used_in_tuning(kernel: Kernel, method: Method) -> tuple[Kernel, Method]:
    """Defaults in place of the structure that tuning ignores, which would compile it again."""
    if method.criterion is not None:
        return kernel, method._replace(se="nn", neighbors=3, small_sample=False)
    order = method.order if method.rule_of_thumb else 1
    return TRIANGULAR, Method(
        order,
        criterion=None,
        rule_of_thumb=method.rule_of_thumb,
        is_survey=method.is_survey,
    )


def _fold_and_send(
    run: Runner, jobs: Sequence[Job], shape: Shape, workspace: Workspace | None
) -> tuple[Sample, Sample]:
    """The chunk's rows on the host and on the device. Refitting one outcome reuses both."""
    job, fits = jobs[0], shape.fits if any(len(job.outcomes) > 1 for job in jobs) else 1
    if len(jobs) > 1 or fits > 1:
        folded = fold(jobs, fits, shape.length, workspace)
        return folded, run.send(folded)
    last = run.folded
    is_same = last and last[0].rows is job.rows and last[0].outcomes is job.outcomes
    if not (last and is_same and (last[0].split, last[1]) == (job.split, shape.length)):
        folded = fold(jobs, 1, shape.length)
        run.folded = last = job, shape.length, folded, run.send(folded)
    return last[2:]


def fit_chunk(
    run: Runner,
    jobs: Sequence[Job],
    shape: Shape,
    specification: Specification,
    wanted: tuple[str, ...] = (),
    workspace: Workspace | None = None,
) -> Fitted:
    jobs = [*jobs, *[jobs[-1]] * (shape.jobs - len(jobs))]
    folded, sample = _fold_and_send(run, jobs, shape, workspace)
    own, common = _pack(jobs, shape.fits, specification)
    kernel, method = specification.kernel, specification.method
    if jobs[0].is_point and jobs[0].length > MANY_ROWS:
        method = method._replace(merges_rows=not (shape.clusters or kernel.may_jump_at_edge))
    levels = 0 if folded.absorbed is None else run.length(int(folded.absorbed.max()) + 1, 128, 1)
    sample = sample._replace(labels=LabelCounts(shape.clusters, levels))
    for_estimating = method._replace(criterion=None, two_bandwidths=False, rule_of_thumb=False)

    def start_estimate(tuning: Tuning, width: int) -> Fitted:
        ties = None
        if method.se == "nn":
            is_small = shape.is_single and width == _small_size(run, width)
            ties = number_ties(folded.distance[..., :width], always=is_small or not run.pads)
        structure = kernel, for_estimating, wanted, width
        return run.start_fits(
            _estimate, sample._replace(ties=ties), (own, tuning), common, *structure
        )

    def fit(tuning_method: Method, slopes: Slopes | None) -> Fitted:
        structure = _used_in_tuning(kernel, tuning_method)
        tuning = run.start_fits(_tune, sample, (own, slopes), common, *structure)
        if jobs[0].is_point:
            return run.fetch(start_estimate(tuning, shape.length))
        # Waiting for the device is a good part of a small fit, whose window is seldom wide. So the
        # estimate for a narrow one is queued before the bandwidth is known.
        narrow, is_small = _SMALL_SIZES[0], shape.is_single and jobs[0].length <= _SMALL_SIZES[1]
        early = (
            {narrow: start_estimate(tuning, narrow)}
            if run.pads and is_small and shape.length >= narrow
            else {}
        )
        width = _width(run, shape, int(run.fetch(tuning.rows).max()))
        return run.fetch(early.get(width) or start_estimate(tuning, width))

    def fit_net_of_covariates() -> Fitted:
        if not sample.has_covariates or not (searches or method.rule_of_thumb):
            return fit(method, None)
        # M and h belong to the outcome net of the covariates, whose slopes need a bandwidth first.
        return fit(method, fit(method._replace(rule_of_thumb=searches), None).slopes)

    searches = method.criterion is not None
    if specification.effect_guess is None and searches and sample.treatment is not None:
        guess = fit_net_of_covariates().numbers[..., :1]  # the estimate comes first
        own = np.concatenate([np.where(np.isfinite(guess), guess, 0), own[..., 1:]], -1)
    return fit_net_of_covariates()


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


def fit_seconds(request: Request, rows: float, fits: int = 1) -> float:
    """NumPy's time for so many fits of `rows` each."""
    study, specification = request[:2]
    method, is_point = specification.method, specification.treated is None
    calls = passes = 1.0 + method.order / 2
    passes *= 1 + method.rule_of_thumb + (study.treatment is not None)
    if method.optimal:
        calls, passes = calls + 5, passes + 20
    elif method.criterion is not None and not has_prefix_form(is_point, specification.kernel):
        merges = is_point and study.cluster is None and not specification.kernel.may_jump_at_edge
        passes += calls * (8 if merges and rows > MANY_ROWS else _DENSE_TRIALS / 2)
    elif method.criterion is not None:
        calls *= 1.5 + (method.criterion == "flci")
        passes += 6 * specification.kernel.may_jump_at_edge + 3 * (study.cluster is not None)
    if study.is_adjusted:
        calls, passes = 2.5 * calls, 2 * passes + (len(study.names.covariates) or 4)
    return fits * (calls * _SECONDS_A_FIT + passes * rows * _SECONDS_A_ROW)
