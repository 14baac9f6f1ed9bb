"""What a user waits for in a new process, and the memory that a large fit takes."""

import functools
import subprocess
import sys

import numpy as np

import jaxrd
from bench.harness import (
    duration,
    in_new_process,
    megabytes,
    ratio,
    side_by_side,
    simulated,
    table,
    timed,
)


def whole_processes():
    def run(*arguments):
        return functools.partial(
            subprocess.run, [sys.executable, *arguments], check=True, capture_output=True
        )

    calls = {
        "A paper's fifteen calls": run("-m", "bench.first_analysis"),
        "300 unequal groups × 20 metrics": run("-m", "bench.mixed_job"),
        "pandas": run("-c", "import pandas"),
    }
    times = {name: each.warm for name, each in side_by_side(calls, rounds=7).items()}
    pandas = times.pop("pandas")
    rows = [[name, duration(t), duration(pandas), ratio(t, pandas)] for name, t in times.items()]
    table(["A whole new process", "jaxrd", "`import pandas` alone", "Ratio"], rows)


def first_fit(rows, backend, clusters=0):
    y, x = simulated(rows)
    if backend == "rust":
        import rdrobust_rust

        return timed(rdrobust_rust.rdrobust, y, x)[0]
    cluster = np.random.default_rng(1).integers(0, clusters, rows) if clusters else None
    return timed(lambda: jaxrd.honest(y, x, cluster=cluster, backend=backend))[0]


def large_fits():
    runs = [
        [in_new_process(first_fit, 10**6, name)[0] for name in ("auto", "rust")] for _ in range(5)
    ]
    ours, theirs = np.median(runs, 0)
    cells = ["A million rows", duration(ours), f"{duration(theirs)} ({ratio(theirs, ours)})"]
    table(["First call", "jaxrd", "`rdrobust-rust`"], [cells])
    found = {n: in_new_process(first_fit, 10**7, "auto", n) for n in (0, 20_000)}
    rows = [[f"{n:,} clusters", duration(t), megabytes(peak)] for n, (t, peak) in found.items()]
    table(["Ten million rows", "First call", "Peak memory"], rows)


def main():
    whole_processes()
    large_fits()
