"""Runs a chunk of local polynomial fits through the core. One fit is a chunk of one.

A fit takes two compiled steps. Tuning reads every row and finds the bandwidth; estimation then
reads only the rows within it, padded to a size that the host picks in between.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.sharding import Mesh

from jaxrd._data.folding import Job, fold, number_ties
from jaxrd._data.specification import Specification
from jaxrd._runtime.batching import shard, vectorize
from jaxrd._runtime.execute import compiled
from jaxrd._runtime.padding import bucket
from jaxrd.core._curves import has_prefix_form
from jaxrd.core._estimate import Estimate, estimate
from jaxrd.core._kernels import Kernel
from jaxrd.core._problem import Method, Sample, Settings
from jaxrd.core._tuning import Tuning, tune

# Samples up to the last of these sizes a side share a handful of compiled programs.
_SMALL_SIZES = (1024, 4096, 10240)

_NO_AXES: Any = dict.fromkeys(Sample._fields)
_SAMPLE_BY_FIT = Sample(**{**_NO_AXES, "outcome": 0})
_SETTINGS_BY_FIT = Settings(**{**dict.fromkeys(Settings._fields), "M": 0, "h": 0})  # type: ignore[arg-type]


class Shape(NamedTuple):
    """The padded size of a chunk."""

    jobs: int
    fits: int  # in each job
    length: int  # rows on each side
    clusters: int

    @property
    def is_single(self) -> bool:
        return self.jobs == self.fits == 1


def _tune(
    sample: Sample,
    settings: Settings,
    slopes: Any,
    kernel: Kernel,
    method: Method,
    mesh: Mesh | None,
) -> Tuning:
    job = vectorize(lambda *a: tune(*a, method), (_SAMPLE_BY_FIT, _SETTINGS_BY_FIT, 0, None))
    return shard(job, (0, _SETTINGS_BY_FIT, 0, None), mesh)(sample, settings, slopes, kernel)


def _estimate(
    sample: Sample,
    ties: Any,
    tuning: Tuning,
    settings: Settings,
    kernel: Kernel,
    method: Method,
    width: int,
    wanted: tuple[str, ...],
    mesh: Mesh | None,
) -> Estimate:
    def one(sample: Sample, *rest: Any) -> Estimate:
        return estimate(sample.head(width), *rest, method=method, wanted=wanted)  # type: ignore[misc]

    job = vectorize(one, (_SAMPLE_BY_FIT, None, 0, _SETTINGS_BY_FIT, None))
    return shard(job, (0, 0, 0, _SETTINGS_BY_FIT, None), mesh)(
        sample, ties, tuning, settings, kernel
    )


_run_tune = compiled(_tune, "method", "mesh")
_run_estimate = compiled(_estimate, "method", "width", "wanted", "mesh")


def _small_size(rows: int) -> int:
    return next((size for size in _SMALL_SIZES if rows <= size), 0)


def single_shape(job: Job, specification: Specification) -> Shape:
    """Padding costs a search on prefix moments next to nothing, so small samples share one size."""
    is_quick = has_prefix_form(job.is_point, specification.kernel)
    length = _small_size(max(job.length, _SMALL_SIZES[-1]) if is_quick else job.length)
    return Shape(1, 1, length or bucket(job.length), padded_clusters(job.rows.clusters))


def padded_clusters(clusters: int) -> int:
    return bucket(clusters, 128, 1) if clusters else 0


def fit_chunk(
    jobs: Sequence[Job],
    shape: Shape,
    specification: Specification,
    wanted: tuple[str, ...] = (),
    mesh: Mesh | None = None,
) -> Estimate:
    """Fit `jobs`. Every array of the result starts with (shape.jobs, shape.fits)."""
    jobs = [*jobs, *[jobs[-1]] * (shape.jobs - len(jobs))]
    sample = fold(jobs, shape.fits, shape.length)
    kernel, method = specification.kernel, specification.method._replace(clusters=shape.clusters)

    def by_fit(values: list[Any]) -> Any:
        return np.array([v.take(range(shape.fits), axis=0, mode="clip") for v in values])

    numbers: Any = (specification.alpha, specification.beta, specification.effect_guess)
    sign: Any = specification.sign
    settings = Settings(by_fit([j.M for j in jobs]), by_fit([j.h for j in jobs]), sign, *numbers)
    # Each step sees only the structure that it uses, so that other options do not compile it again.
    for_tuning = method._replace(se="nn", neighbors=3)
    for_estimating = method._replace(criterion=None, two_bandwidths=False, rule_of_thumb=False)

    def fit(tuning_method: Method, slopes: Any) -> Estimate:
        tuning = _run_tune(sample, settings, slopes, kernel, tuning_method, mesh)
        rows = shape.length if jobs[0].is_point else int(tuning.rows.max())
        small = _small_size(rows) if shape.is_single else 0
        width = min(shape.length, small or bucket(rows, 64, 4))
        ties = None
        if method.se == "nn":
            ties = number_ties(np.asarray(sample.distance)[..., :width], always=bool(small))
        return _run_estimate(
            sample, ties, tuning, settings, kernel, for_estimating, width, wanted, mesh
        )

    searches = method.criterion is not None
    if sample.covariates is None or not (searches or method.rule_of_thumb):
        return fit(for_tuning, None)
    # M and h belong to the outcome net of the covariates, whose slopes need a bandwidth first.
    return fit(for_tuning, fit(for_tuning._replace(rule_of_thumb=searches), None).slopes)
