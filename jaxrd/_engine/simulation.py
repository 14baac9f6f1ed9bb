"""Running the Gaussian-supremum sampler: rounds of draws and the progress bar."""

import numpy as np

from jaxrd._engine.progress import progress_bar
from jaxrd._engine.runner import Runner
from jaxrd._methods.supremum.sampler import BINS, CHUNK, Process, count_maxima
from jaxrd._methods.supremum.sup_t import Dependence, sup_t_critical_value
from jaxrd._numerics.types import Array, Floats

# Points times chunks that one device simulates between two updates of the progress bar.
_WORK_PER_ROUND = 2**15
_MOST_CHUNKS_PER_ROUND = 2**30 // CHUNK  # a round counts in 32 bits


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
    blocks, width, _ = process.factor.shape
    chunks = max(1, _WORK_PER_ROUND // (blocks * width)) * run.devices
    per_round = CHUNK * min(chunks, _MOST_CHUNKS_PER_ROUND)
    counts = np.zeros((len(process.stops), BINS), np.int64)
    with progress_bar(draws, "draws", progress) as advance:
        for done in range(0, draws, per_round):
            size = min(per_round, draws - done)
            counts += run.count_draws(
                count_maxima, counts.shape, done, size, process, np.int64(seed), sides
            )
            advance(size)
    return counts


def band_critical_value(
    run: Runner, dependence: Dependence, alpha: float, seed: int, draws: int = 200_000
) -> float:
    def simulate(factor: Floats, draws: int) -> Array:
        padded = np.zeros((1, *(run.length(size, 32, 4) for size in factor.shape)), np.float32)
        padded[0, : len(factor), : factor.shape[1]] = factor
        process = Process(padded, np.zeros(1, np.int32))
        return simulate_maxima(run, process, sides=2, draws=draws, seed=seed)[0]

    with np.errstate(all="ignore"):
        return sup_t_critical_value(dependence, alpha, draws, simulate)
