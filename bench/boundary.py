"""`honest_boundary` at 50 points on 100,000 rows, beside `rd2d` or else a dense NumPy baseline."""

import importlib.util
import time
from functools import partial

import numpy as np

from bench.harness import duration, in_new_process, megabytes, ratio, table, timed
from jaxrd import honest_boundary

ROWS, POINTS, M = 100_000, 50, 2.0


def design(rows, points):
    """Two scores, of which failing either brings treatment, and points along both edges."""
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (rows, 2))
    treated, along = (x < 0).any(1), np.linspace(-0.9, 0.9, points)
    y = x[:, 0] * x.sum(1) / 2 + treated / 2 + random.normal(size=rows)
    return y, x, treated, np.maximum(np.c_[along, -along], 0)


def ours(y, x, treated, at, **options):
    return honest_boundary(y, x, treated=treated, at=at, M=M, **options)


def with_rd2d(y, x, treated, at):
    return importlib.import_module("rd2d").rd2d(y, x, treated.astype(int), at)


def dense(y, x, treated, at):
    """Local linear estimates at the best of 20 bandwidths, with unit variances and no band."""
    estimates = []
    for point in at:
        plane, distance = np.c_[np.ones(len(y)), x - point], np.linalg.norm(x - point, axis=1)
        both, fits = np.c_[plane * treated[:, None], plane], []
        for h in np.geomspace(0.1, 1, 20):
            weighted = both.T * np.maximum(1 - distance / h, 0)
            a = np.linalg.inv(weighted @ both)[0] @ weighted
            fits.append(((M / 2 * abs(a) @ distance**2) ** 2 + a @ a, a @ y))
        estimates.append(min(fits)[1])
    return estimates


def fit_points(points):
    ours(*design(ROWS, points), backend="numpy")


def main():
    data, has_peer = design(ROWS, POINTS), importlib.util.find_spec("rd2d") is not None
    calls = {
        "`rd2d`" if has_peer else "Dense NumPy": with_rd2d if has_peer else dense,
        "`honest_boundary`, NumPy": partial(ours, backend="numpy"),
        "`honest_boundary`, JAX, compiled": partial(ours, backend="jax"),
    }
    seconds = []
    for number, call in enumerate(calls.values()):
        call(*(data if number else design(5000, 2)))  # imports and compiling
        start = time.process_time()
        seconds.append((timed(call, *data)[0], time.process_time() - start))
    rows = [
        [name, duration(wall), duration(cpu), ratio(seconds[0][0], wall)]
        for name, (wall, cpu) in zip(calls, seconds, strict=True)
    ]
    table([f"{POINTS} points, {ROWS:,} rows", "Time", "CPU time", "Speed-up"], rows)
    peaks = [[str(k), megabytes(in_new_process(fit_points, k)[1])] for k in (10, 50, 400)]
    table(["Points", "Peak memory of the process"], peaks)


if __name__ == "__main__":
    importlib.import_module("bench.boundary").main()  # so that a child process can import it
