"""Running the Gaussian-supremum samplers: rounds of draws, and how many to make."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxrd._engine.runner import Runner, progress_bar
from jaxrd._methods.inference.critical_value import upper_quantile
from jaxrd._methods.supremum import excursions
from jaxrd._methods.supremum.sampler import BINS, CHUNK, Process, count_maxima, cumulate, quantile
from jaxrd._methods.supremum.sup_t import Dependence, sup_t_critical_value
from jaxrd._methods.supremum.tail_curve import (
    HAZARDS,
    LARGEST_ALPHA,
    LEVELS,
    SMALLEST_ALPHA,
    Reading,
    TailCurve,
    share_groups,
)
from jaxrd._numerics.types import Array, Floats, Indices

PLAIN_DRAWS = 200_000
# Points times chunks that one device simulates between two updates of the progress bar.
_WORK_PER_ROUND = 2**15
# A round counts in 32 bits.
_MOST_CHUNKS_PER_ROUND = (2**31 - 1) // (
    CHUNK // excursions.GROUPS * (excursions.UNIT * excursions.LARGEST_SHARE**2 + 1)
)
_GROWTH = 15  # a stage of excursions is at most so many times those that it is planned from
_MARGIN = 0.96  # aiming just below the error asked for usually saves a stage
_DRAWS_FOR_COVERAGE = 16_000  # it may take these, or a quarter of all
_BAND_ERROR = 0.002
# With fewer plain draws beyond the quantile, its Monte Carlo error passes about 0.03.
_FEWEST_TAIL_DRAWS = 100


class Effort(NamedTuple):
    """Excursions are drawn until the Monte Carlo `error` is reached, or else `draws` of them."""

    draws: int
    error: float
    stops_early: bool = True


def _rounds(run: Runner, process: Process, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """The draws that are done before each round, and those in it."""
    chunks = max(1, _WORK_PER_ROUND // math.prod(process.factor.shape[:2])) * run.devices
    size = CHUNK * min(chunks, _MOST_CHUNKS_PER_ROUND)
    return ((done, min(size, stop - done)) for done in range(start, stop, size))


def simulate_maxima(
    run: Runner,
    process: Process,
    *,
    sides: int,
    draws: int,
    seed: int,
    progress: bool | None = False,
) -> Array:
    """The histogram of the running maximum at each of the process's stops."""
    counts = np.zeros((len(process.stops), BINS), np.int64)
    with progress_bar(draws, "draws", progress) as advance:
        for done, size in _rounds(run, process, 0, draws):
            counts += run.count_draws(
                count_maxima, counts.shape, done, size, process, np.int64(seed), sides
            )
            advance(size)
    return counts


def sample_excursions(
    run: Runner,
    process: Process,
    stops: Indices,
    alpha: Floats,
    *,
    sides: int,
    effort: Effort,
    seed: int,
    needs_coverage: bool = False,
    progress: bool | None = False,
) -> tuple[Reading, Reading]:
    """For each stop and `alpha`: the quantile, and the chance of passing the normal one.

    The first chunk finds the quantiles roughly. Each later stage goes where draws are most needed.
    """
    arcs, usual = excursions.join_points(process), upper_quantile(alpha / sides)
    curve, most = TailCurve(arcs, sides), _whole_chunks(effort.draws)
    shape = (3, len(process.stops), excursions.GROUPS)
    rungs = np.resize(curve.plausible_rungs(stops, alpha, usual), excursions.GROUPS)
    start, stop, for_coverage = 0, CHUNK, 0.0
    with progress_bar(0 if effort.stops_early else most, "draws", progress) as advance:
        while True:
            arguments = arcs, LEVELS[rungs], HAZARDS[rungs], np.int64(seed), sides
            for done, size in _rounds(run, process, start, stop):
                sums = run.count_draws(excursions.sum_shares, shape, done, size, *arguments)
                curve.add(rungs, sums)
                advance(size)
            curve.fit(stop)
            found, missed = curve.quantile(stops, alpha), curve.exceedance(stops, usual)
            if stop == most:
                return found, missed
            size = min(_GROWTH * stop, most - stop)
            if effort.stops_early:
                wanted = curve.shortfall(found, _MARGIN * effort.error)
                more = curve.shortfall(missed, effort.error)
                allowed = max(_DRAWS_FOR_COVERAGE, (stop + wanted.sum()) / 4) - for_coverage
                extra = needs_coverage * min(more.sum(), max(allowed, 0))
                if found.error.max() <= effort.error and extra < CHUNK / 4:
                    return found, missed
                size = min(size, _whole_chunks(wanted.sum() + extra))
                for_coverage += size * extra / (wanted.sum() + extra)
            else:
                wanted = curve.shortfall(found, found.error.max() * math.sqrt(stop / (stop + size)))
                more = curve.shortfall(missed, missed.error.max() / 2)
                extra = needs_coverage * wanted.sum() / 10
            rungs = share_groups(wanted + more * (extra and extra / more.sum()))
            start, stop = stop, stop + size


def _whole_chunks(draws: float) -> int:
    return CHUNK * math.ceil(draws / CHUNK)


def band_critical_value(
    run: Runner, dependence: Dependence, alpha: float, seed: int, draws: int = PLAIN_DRAWS
) -> float:
    """It is at least as precise as `draws` plain draws would make it, or else within 0.002."""

    def simulate(factor: Floats) -> float:
        points, rank = (run.length(size, 32, 4) for size in factor.shape)
        rows = np.pad(factor.astype(np.float32), ((0, 0), (0, rank - factor.shape[1])))
        rows = np.pad(rows, ((0, points - len(rows)), (0, 0)), "edge")
        process = Process(rows[None], np.zeros(1, np.int32))
        can_be_plain = draws * min(alpha, 1 - alpha) >= _FEWEST_TAIL_DRAWS
        if SMALLEST_ALPHA <= alpha <= LARGEST_ALPHA:
            entry, effort = (
                (np.zeros(1, int), np.array([alpha])),
                Effort(max(draws // 4, 2 * CHUNK), _BAND_ERROR),
            )
            found, _ = sample_excursions(run, process, *entry, sides=2, effort=effort, seed=seed)
            # Many estimates that share one shock have so many runs that plain draws do better.
            plain_error = found.sensitivity[0] * math.sqrt((1 - alpha) / (alpha * draws))
            if found.error[0] <= max(plain_error, _BAND_ERROR):
                return float(found.value[0])
        if not can_be_plain:
            return math.inf
        counts = simulate_maxima(run, process, sides=2, draws=draws, seed=seed)[0]
        return float(quantile(cumulate(counts), alpha, draws)[0])

    with np.errstate(all="ignore"):
        return sup_t_critical_value(dependence, alpha, simulate)
