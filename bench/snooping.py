"""Critical values against dense NumPy at equal error, and how bands and memory grow."""

import functools

import numpy as np

import jaxrd
from bench.harness import (
    duration,
    in_new_process,
    megabytes,
    side_by_side,
    simulated,
    table,
    timed,
)

RATIO, GRID, DRAWS = 100.0, 1000, 200_000


def dense_factor():
    """Cholesky's factor for the triangular local linear kernel at a boundary, 6 - 18u + 12u²."""
    c, power = np.array([6.0, -18.0, 12.0]), np.arange(3)
    moments = c @ (1 / (power[:, None] + power[None] + 1))
    log_h = np.linspace(0, np.log(RATIO), GRID)
    r = np.exp(-np.abs(log_h[:, None] - log_h[None]))
    correlation = np.sqrt(r) * np.polynomial.polynomial.polyval(r, c * moments) / (c @ moments)
    return np.linalg.cholesky(correlation).T.astype(np.float32)


def dense(factor, chunk=2000):
    """The 95% quantile from plain draws, and its standard error from the density there."""
    random = np.random.default_rng(0)
    maxima = [
        np.abs(random.standard_normal((chunk, GRID), np.float32) @ factor).max(1)
        for _ in range(DRAWS // chunk)
    ]
    low, value, high = np.quantile(maxima, [0.94, 0.95, 0.96])
    return value, (high - low) / 0.02 * np.sqrt(0.05 * 0.95 / DRAWS)


def equal_error():
    def ours(backend):
        found = jaxrd.snooping_cv(RATIO, grid=GRID, draws=DRAWS, progress=False, backend=backend)
        return found.value, found.mc_error

    calls = {
        "Dense NumPy, not counting its factor": functools.partial(dense, dense_factor()),
        "`snooping_cv` on NumPy": functools.partial(ours, "numpy"),
        "`snooping_cv` on JAX": functools.partial(ours, "jax"),
    }
    answers = {}
    times = side_by_side(
        {name: lambda name=name: answers.update({name: calls[name]()}) for name in calls}, rounds=2
    )
    costs = [times[name].warm * error**2 for name, (_, error) in answers.items()]
    table(
        [
            f"Ratio {RATIO:g}, {GRID:,} bandwidths, {DRAWS:,} draws",
            "First call",
            "Warm",
            "Value",
            "Speed at equal error",
        ],
        [
            [
                name,
                *map(duration, times[name]),
                f"{value:.4f} ± {error:.4f}",
                f"{costs[0] / cost:,.0f}×",
            ]
            for (name, (value, error)), cost in zip(answers.items(), costs, strict=True)
        ],
    )


def band(bandwidths):
    y, x = simulated(100_000)
    h = np.linspace(0.05, 1, bandwidths)
    call = functools.partial(jaxrd.bandwidth_band, y, x, M=2, h=h, backend="jax")
    return [duration(timed(call)[0]) for _ in range(2)]


def many_draws(draws):
    seconds, found = timed(lambda: jaxrd.snooping_cv(RATIO, draws=draws, backend="numpy"))
    return duration(seconds), f"{found.value:.4f} ± {found.mc_error:.4f}"


def in_new_processes(header, function, sizes):
    runs = [(size, *in_new_process(function, size)) for size in sizes]
    rows = [
        [f"{size:,}" if size else "Default", *cells, megabytes(peak)] for size, cells, peak in runs
    ]
    table([*header, "Peak memory"], rows)


def main():
    equal_error()
    in_new_processes(
        ["Bandwidths in a band, 100,000 rows, on JAX", "First call", "Warm"], band, (200, 2000)
    )
    in_new_processes(["Draws on NumPy", "First call", "Value"], many_draws, (None, 1_000_000))
