"""Running the Gaussian-supremum sampler: padding, rounds of draws and the progress bar."""

from typing import Any

import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from jaxrd._data import options
from jaxrd._engine.compilation import compiled
from jaxrd._engine.devices import device_mesh
from jaxrd._engine.padding import bucket, pad
from jaxrd._engine.progress import progress_bar
from jaxrd._methods.supremum import band as _sup_t
from jaxrd._methods.supremum.sampler import BINS, CHUNK, Process, count_maxima

_LARGEST_SEED = 2**63 - 1
# Points times chunks that one device simulates between two updates of the progress bar.
_WORK_PER_ROUND = 2**15
_MOST_CHUNKS_PER_ROUND = 2**30 // CHUNK  # a round counts in 32 bits
# With fewer draws beyond the quantile, its Monte Carlo error passes about 0.03.
_FEWEST_TAIL_DRAWS = 100
_NEGLIGIBLE_SD = 1e-4

_count_maxima = compiled(count_maxima, "sides", "mesh")
_factorize = compiled(_sup_t.factorize)
_limits = compiled(_sup_t.limits)
_critical_value = compiled(_sup_t.critical_value)


def read_seed(seed: Any) -> int:
    return options.integer("seed", seed, 0, _LARGEST_SEED)


def simulate(
    process: Process, *, sides: int, draws: int, seed: int, mesh: Mesh, progress: bool | None
) -> NDArray[np.int64]:
    """The histogram of the running maximum at each of the process's stops."""
    blocks, width, _ = process.factor.shape
    chunks = max(1, _WORK_PER_ROUND // (blocks * width)) * mesh.size
    per_round = CHUNK * min(chunks, _MOST_CHUNKS_PER_ROUND)
    counts = np.zeros((len(process.stops), BINS), np.int64)
    with progress_bar(draws, "draws", progress) as advance:
        for done in range(0, draws, per_round):
            size = min(per_round, draws - done)
            counts += _count_maxima(process, seed, done // CHUNK, size, sides=sides, mesh=mesh)
            advance(size)
    return counts


def sup_t_critical_value(
    covariance: NDArray[Any],
    *,
    alpha: float,
    seed: int,
    trusted: NDArray[np.bool_] | None = None,
    draws: int = 200_000,
    mesh: Mesh | None = None,
) -> float:
    """The `1 - alpha` quantile of `max |Z|`, for normal `Z` with this covariance's correlation.

    Rows that are not `trusted` count as independent, and others whose variance is 0 or NaN are
    ignored. Šidák's value, which is valid for any correlation, is returned if `draws` is too few
    for `alpha` or the matrix is no covariance. `mesh=None` uses this host's devices.
    """
    seed = read_seed(seed)
    trusted = np.ones(len(covariance), bool) if trusted is None else trusted
    varies = np.flatnonzero((np.diagonal(covariance) > 0) | ~trusted)
    count = len(varies)
    pointwise, sidak = _limits(float(alpha), float(max(count, 1)))
    if count <= 1:
        return float(pointwise)
    if draws * min(alpha, 1 - alpha) < _FEWEST_TAIL_DRAWS:
        return float(sidak)

    points = bucket(count, smallest=32, per_doubling=4)
    padded = np.zeros((points, points))
    padded[:count, :count] = covariance[np.ix_(varies, varies)]
    loadings, left_out = _factorize(padded, pad(trusted[varies], points, True))
    if not np.isfinite(left_out).all():
        return float(sidak)
    rank = bucket(int(np.argmax(left_out <= _NEGLIGIBLE_SD)), smallest=32, per_doubling=4)
    stops: Any = np.zeros(1, np.int32)
    counts = simulate(
        Process(loadings[None, :, :rank].astype(np.float32), stops),
        sides=2,
        draws=draws,
        seed=seed,
        mesh=device_mesh(None) if mesh is None else mesh,
        progress=False,
    )
    value = _critical_value(counts[0], float(alpha), float(count), float(left_out[rank]))
    return float(np.clip(value, pointwise, sidak))
