"""Runs a chunk of local polynomial fits through the core. One fit is a chunk of one.

A fit takes two compiled steps. Tuning reads every row and finds the bandwidth; estimation then
reads only the rows within it, padded to a size that the host picks in between.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jaxrd._data.specification import Specification
from jaxrd._engine.batching import shard, vectorize
from jaxrd._engine.compilation import compiled, to_numpy
from jaxrd._engine.folding import Job, fold, number_ties
from jaxrd._engine.padding import Workspace, bucket
from jaxrd._methods.bandwidth.curves import has_prefix_form
from jaxrd._methods.bandwidth.tuning import Tuning, tune
from jaxrd._methods.local.estimate import Estimate, estimate
from jaxrd._methods.local.kernels import TRIANGULAR, Kernel
from jaxrd._methods.local.problem import Method, Sample, Settings

# Samples up to the last of these sizes a side share a handful of compiled programs.
_SMALL_SIZES = (1024, 4096, 10240)

_NO_AXES: Any = dict.fromkeys(Sample._fields)
_NO_SETTINGS: Any = dict.fromkeys(Settings._fields)
_SETTINGS_BY_FIT = Settings(**{**_NO_SETTINGS, "M": 0, "h": 0})


class Shape(NamedTuple):
    """The padded size of a chunk."""

    jobs: int
    fits: int  # in each job
    length: int  # rows on each side
    clusters: int
    widths_per_doubling: int = 2  # finer steps waste less padding, and compile more often

    @property
    def is_single(self) -> bool:
        return self.jobs == self.fits == 1


def _over_chunk(
    function: Callable[..., Any],
    by_fit: tuple[Any, ...],
    by_job: tuple[Any, ...],
    mesh: Mesh | None,
) -> Callable[..., Any]:
    """Map `function(sample, ...)` over jobs and fits. The axes are those of its other arguments."""

    def job(sample: Sample, *others: Any) -> Any:
        is_shared = len(sample.outcome) == 1
        if is_shared:
            sample = sample._replace(outcome=sample.outcome[0])
        axes = Sample(**{**_NO_AXES, "outcome": None if is_shared else 0})
        return vectorize(function, (axes, *by_fit))(sample, *others)

    return shard(job, (0, *by_job), mesh)


def _tune(*arrays: Any, method: Method, mesh: Mesh | None) -> Tuning:
    axes = (_SETTINGS_BY_FIT, 0, None)
    return _over_chunk(functools.partial(tune, method=method), axes, axes, mesh)(*arrays)


def _estimate(
    *arrays: Any, method: Method, width: int, wanted: tuple[str, ...], mesh: Mesh | None
) -> Estimate:
    def one(sample: Sample, ties: Any, tuning: Tuning, settings: Settings, kernel: Kernel) -> Any:
        return estimate(sample.head(width), ties, tuning, settings, kernel, method, wanted)

    axes = (0, _SETTINGS_BY_FIT, None)
    return _over_chunk(one, (None, *axes), (0, *axes), mesh)(*arrays)


_run_tune = compiled(_tune, "method", "mesh", waits=False)
_run_estimate = compiled(_estimate, "method", "width", "wanted", "mesh", waits=False)
# The programs whose last single fit had a window of the smallest size. No result depends on it.
_narrow_programs: set[Hashable] = set()


def _small_size(rows: int) -> int:
    return next((size for size in _SMALL_SIZES if rows <= size), 0)


def _width(shape: Shape, rows: int) -> int:
    """The padded size of a window of `rows` a side."""
    small = _small_size(rows) if shape.is_single else 0
    return min(shape.length, small or bucket(rows, shape.length // 16, shape.widths_per_doubling))


def single_shape(job: Job, specification: Specification) -> Shape:
    """Padding costs a search on prefix moments next to nothing, so small samples share one size."""
    is_quick = has_prefix_form(job.is_point, specification.kernel)
    is_quick &= not specification.method.optimal
    length = _small_size(max(job.length, _SMALL_SIZES[-1]) if is_quick else job.length)
    return Shape(1, 1, length or bucket(job.length), padded_clusters(job.rows.clusters))


def padded_clusters(clusters: int) -> int:
    return bucket(clusters, 128, 1) if clusters else 0


def _used_in_tuning(kernel: Kernel, method: Method) -> tuple[Kernel, Method]:
    """Defaults in place of the structure that tuning ignores, which would compile it again."""
    if method.criterion is not None:
        return kernel, method._replace(se="nn", neighbors=3)
    order = method.order if method.rule_of_thumb else 1
    return TRIANGULAR, Method(
        order, criterion=None, rule_of_thumb=method.rule_of_thumb, clusters=method.clusters
    )


def fit_chunk(
    jobs: Sequence[Job],
    shape: Shape,
    specification: Specification,
    wanted: tuple[str, ...] = (),
    mesh: Mesh | None = None,
    workspace: Workspace | None = None,
) -> Estimate:
    """Fit `jobs`. Every array of the result starts with (shape.jobs, shape.fits)."""
    jobs = [*jobs, *[jobs[-1]] * (shape.jobs - len(jobs))]
    shares_outcome = all(len(job.outcomes) == 1 for job in jobs)
    sample = fold(jobs, 1 if shares_outcome else shape.fits, shape.length, workspace)
    kernel, method = specification.kernel, specification.method._replace(clusters=shape.clusters)

    def by_fit(values: list[Any]) -> Any:
        fits = np.arange(shape.fits)
        return np.array([v.take(fits, axis=0, mode="clip") for v in values])

    numbers: Any = (specification.alpha, specification.beta, specification.effect_guess)
    sign: Any = specification.sign
    settings = Settings(by_fit([j.M for j in jobs]), by_fit([j.h for j in jobs]), sign, *numbers)
    for_estimating = method._replace(criterion=None, two_bandwidths=False, rule_of_thumb=False)

    def start_estimate(tuning: Tuning, width: int) -> Estimate:
        ties = None
        if method.se == "nn":
            is_small = shape.is_single and width in _SMALL_SIZES
            ties = number_ties(np.asarray(sample.distance)[..., :width], always=is_small)
        structure = {"method": for_estimating, "width": width, "wanted": wanted, "mesh": mesh}
        return _run_estimate(sample, ties, tuning, settings, kernel, **structure)

    def fit(tuning_method: Method, slopes: Any) -> Estimate:
        used_kernel, used = _used_in_tuning(kernel, tuning_method)
        tuning = _run_tune(sample, settings, slopes, used_kernel, method=used, mesh=mesh)
        # Waiting for the device is a good part of a small fit. So if the last such fit had a
        # narrow window, the estimate for one is queued before the bandwidth is known.
        program = shape, for_estimating, wanted, jax.tree.structure((sample, kernel))
        early = start_estimate(tuning, _SMALL_SIZES[0]) if program in _narrow_programs else None
        width = _width(shape, shape.length if jobs[0].is_point else np.asarray(tuning.rows).max())
        is_narrow = shape.is_single and width == _SMALL_SIZES[0]
        if is_narrow:
            _narrow_programs.add(program)
        else:
            _narrow_programs.discard(program)
        return to_numpy(early if is_narrow and early is not None else start_estimate(tuning, width))

    searches = method.criterion is not None
    if sample.covariates is None or not (searches or method.rule_of_thumb):
        return fit(method, None)
    # M and h belong to the outcome net of the covariates, whose slopes need a bandwidth first.
    return fit(method, fit(method._replace(rule_of_thumb=searches), None).slopes)
