"""Runs a chunk of local polynomial fits. One fit is a chunk of one.

A fit takes two steps. Tuning reads every row and finds the bandwidth; estimation then reads only
the rows within it, padded to a size that the host picks in between.
"""

from typing import NamedTuple

import numpy as np

from jaxrd._data.specification import Specification
from jaxrd._engine.folding import Job, as_line, fold, number_ties
from jaxrd._engine.runner import Runner
from jaxrd._methods.bandwidth.curves import has_prefix_form
from jaxrd._methods.bandwidth.merged_rows import MANY_ROWS
from jaxrd._methods.bandwidth.tuning import Tuning, tune
from jaxrd._methods.inference.linear_estimate import ReducedForm
from jaxrd._methods.local.covariates import Slopes
from jaxrd._methods.local.estimate import estimate
from jaxrd._methods.local.from_sums import estimate_from_sums, has_sum_form
from jaxrd._methods.local.kernels import TRIANGULAR, Kernel, PolynomialKernel
from jaxrd._methods.local.problem import (
    LabelCounts,
    Method,
    Sample,
    Settings,
    Status,
    pick_fits,
)
from jaxrd._methods.variance.neighbors import longest_tie
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Indices, Truth, tree_map

# Samples up to the last of these sizes a side share a handful of compiled programs.
_SMALL_SIZES = (1024, 4096, 10240)
_ROWS_WORTH_A_CALL = 20_000  # on each side


class Shape(NamedTuple):
    """The padded size of a chunk."""

    fits: int
    length: int  # rows on each side, or on the line
    is_line: bool = False
    # Finer steps waste less padding, and compile more often. With 0 a window holds every row.
    widths_per_doubling: int = 2


class Fitted(NamedTuple):
    """An `Estimate`, packed. Every array starts with the axis of fits."""

    numbers: Array  # a `LinearEstimate`'s, and then the status
    form: ReducedForm | None
    slopes: Slopes | None
    dropped: Array | None
    is_treatment: Array | None
    rows: dict[str, Array]
    tuning_slopes: Slopes | None = None  # `M` and `h` were chosen for the columns net of these


def _unpack(own: Array, common: Array) -> Settings:
    """The settings travel in two arrays, since each array costs time to send."""
    sides = len(common) - 2
    return Settings(own[1 + sides :], own[1 : 1 + sides], common[2:], common[0], common[1], own[0])


def _tune(
    sample: Sample,
    own: Array,
    slopes: Slopes | None,
    common: Array,
    kernel: Kernel,
    method: Method,
    by_rows: bool,
) -> Tuning:
    xp, fits = backend_of(own), own.shape[1:]
    if slopes is not None:
        outcome, *treatment = slopes.removed_from(sample)
        sample = sample._replace(outcome=outcome, treatment=treatment[0] if treatment else None)
    sample = sample._replace(covariates=None, absorbed=None)
    tuning = tune(sample, _unpack(own, common), kernel, method, by_rows)
    return (
        tree_map(lambda v: xp.broadcast_to(v, (*v.shape[:-1], *fits)), tuning) if fits else tuning
    )


def _estimate(
    sample: Sample,
    own: Array,
    tuning: Tuning,
    common: Array,
    kernel: Kernel,
    method: Method,
    wanted: tuple[str, ...],
    width: int,
    longest_tie: int | None,
) -> Fitted:
    """With the axis of fits last. `longest_tie` is `None` if the sums are not to serve."""
    xp, fits = backend_of(own), own.shape[1:]
    problem = sample.rows(slice(width)), tuning, _unpack(own, common)
    if longest_tie is None:
        found = estimate(*problem, kernel, method, wanted)
    else:
        assert isinstance(kernel, PolynomialKernel)
        found = estimate_from_sums(*problem, kernel, method, wanted, longest_tie)
    numbers = [*found.linear.packed(), xp.where(tuning.is_precise, found.status, Status.IMPRECISE)]
    form, rows = found.linear.form, found.rows
    if fits:
        numbers = [xp.broadcast_to(number, fits) for number in numbers]
        rows = {name: values.swapaxes(-1, -2) for name, values in rows.items()}
        form = form and form._replace(
            covariance=form.covariance.swapaxes(-1, -2), adjusted=form.adjusted.swapaxes(-1, -2)
        )
    return Fitted(xp.array(numbers, own.dtype), form, *found[2:5], rows)


def _small_size(run: Runner, rows: int) -> int:
    return next((size for size in _SMALL_SIZES if rows <= size and run.pads), 0)


def _width(run: Runner, shape: Shape, rows: int) -> int:
    """The padded size of a window of `rows` a side."""
    small = _small_size(run, rows) if shape.fits == 1 else 0
    padded = run.side_length(rows, shape.length // 16, shape.widths_per_doubling)
    return min(shape.length, small or padded)


def single_shape(run: Runner, job: Job, specification: Specification) -> Shape:
    """Padding costs a search on prefix moments next to nothing, so small samples share one size."""
    is_quick = has_prefix_form(job.is_point, specification.kernel)
    is_quick &= not specification.method.optimal
    length = _small_size(run, max(job.length, _SMALL_SIZES[-1]) if is_quick else job.length)
    return Shape(1, length or run.side_length(job.length))


def padded_labels(run: Runner, count: int) -> int:
    return run.length(count, 128, 1)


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
        rule=method.rule,
    )


def _label_counts(run: Runner, job: Job, folded: Sample) -> LabelCounts:
    """A compiled program's must not depend on which fits a chunk has."""

    def count(own: Array, whole: Array) -> int:
        used = int(own.max()) + 1
        if not run.pads:
            return used
        most = whole.size if job.shares_split else 2 * own.shape[-1]
        return padded_labels(run, max(used, min(int(whole.max()) + 1, most)))

    rows, levels = job.rows, 0
    if folded.absorbed is not None and rows.absorbed is not None:
        levels = count(folded.absorbed, rows.absorbed)
    if folded.cluster is None or rows.cluster is None:
        return LabelCounts((), levels)
    return LabelCounts(tuple(map(count, folded.cluster, rows.cluster)), levels)


def _lay_out(run: Runner, job: Job, shape: Shape) -> tuple[Sample, Sample]:
    """The chunk's rows on the host and on the device. Refitting one outcome reuses both."""
    may_repeat, last = job.shares_split and len(job.outcomes) == 1, run.folded
    is_same = may_repeat and last and last[0].rows is job.rows and last[0].outcomes is job.outcomes
    if last and is_same and (last[0].split, last[1]) == (job.split, shape):
        return last[2:]
    folded = (as_line if shape.is_line else fold)(job, shape.length)
    folded = folded._replace(labels=_label_counts(run, job, folded))
    both = folded, run.send(folded)
    if may_repeat:
        run.folded = job, shape, *both
    return both


def fit_chunk(
    run: Runner, job: Job, shape: Shape, specification: Specification, wanted: tuple[str, ...] = ()
) -> list[tuple[Job, Fitted]]:
    """The job's results, and then those of its fits that were `IMPRECISE`, from their rows."""
    count = len(job.places)
    padded = job if count == shape.fits else job.pick(np.minimum(np.arange(shape.fits), count - 1))
    found = _Chunk(run, padded, shape, specification, wanted, False).fit()
    results = [(job, tree_map(lambda values: values[:count], found))]
    again, host = np.flatnonzero(found.numbers[:count, -1] == Status.IMPRECISE), Runner()
    step = max(1, host.capacity // (2 * job.length)) if len(again) else 1
    for start in range(0, len(again), step):
        part = job.pick(again[start : start + step])
        shape = Shape(len(part.places), host.side_length(part.length))
        results.append((part, _Chunk(host, part, shape, specification, wanted, True).fit()))
    return results


class _Chunk:
    def __init__(
        self,
        run: Runner,
        job: Job,
        shape: Shape,
        specification: Specification,
        wanted: tuple[str, ...],
        by_rows: bool,
    ) -> None:
        self._run, self._job, self._shape, self._wanted = run, job, shape, wanted
        self._specification, self._by_rows = specification, by_rows
        self._folded, self._sample = _lay_out(run, job, shape)
        self._kernel, self._method = specification.kernel, specification.method
        if specification.is_tuned:
            self._method = self._method._replace(criterion=None, rule_of_thumb=False)
        if job.is_point and job.length > MANY_ROWS:
            merges = job.rows.cluster is None and not self._kernel.may_jump_at_edge
            self._method = self._method._replace(merges_rows=merges)
        guess = np.full((1, shape.fits), specification.effect_guess or 0.0)
        own = np.concatenate([guess, job.h.T, job.M.T])
        self._own = own if shape.fits > 1 else own[:, 0]
        self._common = np.array([specification.alpha, specification.beta, *specification.sign])
        self._is_imprecise: Truth = False

    def fit(self) -> Fitted:
        searches, is_fuzzy = self._method.criterion is not None, self._folded.treatment is not None
        if self._specification.effect_guess is None and searches and is_fuzzy:
            guess = self._net_of_covariates().numbers[:1]  # the estimate comes first
            self._own = np.concatenate([np.where(np.isfinite(guess), guess, 0), self._own[1:]])
        found = self._net_of_covariates()
        numbers = np.array(found.numbers)
        numbers[-1] = np.where(self._is_imprecise, Status.IMPRECISE, numbers[-1])
        numbers[-2] = self._job.value_gaps.squeeze()
        found = found._replace(numbers=numbers)
        if self._shape.fits == 1:
            return tree_map(lambda values: values[None], found)
        return tree_map(lambda values: np.moveaxis(values, -1, 0), found)

    def _net_of_covariates(self) -> Fitted:
        method, searches = self._method, self._method.criterion is not None
        if not self._folded.has_covariates or not (searches or method.rule_of_thumb):
            return self._fit(method, None)
        # M and h belong to the outcome net of the covariates, whose slopes need a bandwidth first.
        slopes = self._fit(method._replace(rule_of_thumb=searches), None).slopes
        return self._fit(method, slopes)._replace(tuning_slopes=slopes)

    def _fit(self, method: Method, slopes: Slopes | None) -> Fitted:
        structure = self._common, *_used_in_tuning(self._kernel, method), self._by_rows
        tuning = self._run.start_fits(_tune, self._sample, (self._own, slopes), *structure)
        found = self._estimate(tuning)
        self._is_imprecise = self._is_imprecise | (found.numbers[-1] == Status.IMPRECISE)
        return found

    def _estimate(self, tuning: Tuning) -> Fitted:
        """From no more rows than the windows need."""
        run, shape, job = self._run, self._shape, self._job
        if not shape.widths_per_doubling or job.is_point or shape.is_line:
            return run.fetch(self._start_estimate(tuning, shape.length))
        # Waiting for the device is a good part of a small fit, whose window is seldom wide. So the
        # estimate for a narrow one is queued before the bandwidth is known.
        narrow, early = _SMALL_SIZES[0], {}
        if (
            run.pads
            and shape.fits == 1
            and narrow <= shape.length
            and job.length <= _SMALL_SIZES[1]
        ):
            early[narrow] = self._start_estimate(tuning, narrow)
        rows = run.fetch(tuning.rows)
        if run.pads or job.shares_split or self._wanted or len(parts := _by_width(rows)) == 1:
            width = _width(run, shape, int(rows.max()))
            return run.fetch(early.get(width) or self._start_estimate(tuning, width))
        found = (
            self._start_estimate(tuning, _width(run, shape, int(rows[k].max())), k) for k in parts
        )
        order = np.concatenate(parts).argsort()
        return tree_map(lambda *values: np.concatenate(values, -1)[..., order], *found)

    def _start_estimate(self, tuning: Tuning, width: int, fits: Indices | None = None) -> Fitted:
        run, shape, method, by_fit = self._run, self._shape, self._method, (self._own, tuning)
        sample, distance = self._sample, self._folded.distance[..., :width]
        if fits is not None:
            sample = pick_fits(sample.rows(slice(width)), fits, sample.fit_axes())
            distance, by_fit = sample.distance, pick_fits(by_fit, fits)
        ties = longest = None
        if method.se == "nn":
            is_small = shape.fits == 1 and width == _small_size(run, width)
            ties = number_ties(distance, always=is_small or not shape.widths_per_doubling)
        if has_sum_form(sample, self._kernel, method) and not self._by_rows:
            is_shared = shape.fits > 1 and (shape.is_line or self._job.shares_split)
            longest = run.length(longest_tie(distance, ties), 1, 1) if is_shared else 1
        method = method._replace(criterion=None, two_bandwidths=False)
        method = method._replace(rule_of_thumb=False, rule="global")
        structure = self._common, self._kernel, method, self._wanted, width, longest
        return run.start_fits(_estimate, sample._replace(ties=ties), by_fit, *structure)


def _by_width(rows: Indices) -> list[Indices]:
    """The fits with narrow windows and the rest, if estimating them apart saves enough rows."""
    order = np.ravel(rows).argsort()
    saved = (rows.max() - np.ravel(rows)[order]) * np.arange(1, len(order) + 1)
    narrow = min(int(saved.argmax()) + 1, len(order) - 2)  # one fit would lose its axis
    return np.split(order, [narrow]) if saved.max() > _ROWS_WORTH_A_CALL and narrow > 1 else [order]
