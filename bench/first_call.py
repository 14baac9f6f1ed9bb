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

    calls = {"paper": run("-m", "bench.first_analysis"), "pandas": run("-c", "import pandas")}
    paper, pandas = (each.warm for each in side_by_side(calls, rounds=7).values())
    header = ["A whole new process", "jaxrd", "`import pandas` alone", "Ratio"]
    table(
        header,
        [["A paper's fifteen calls", duration(paper), duration(pandas), ratio(paper, pandas)]],
    )


def first_fit(rows, backend):
    y, x = simulated(rows)
    if backend == "rust":
        import rdrobust_rust

        return timed(rdrobust_rust.rdrobust, y, x)[0]
    return timed(lambda: jaxrd.honest(y, x, M=2, backend=backend))[0]


def large_fits():
    runs = [
        [in_new_process(first_fit, 10**6, name)[0] for name in ("auto", "rust")] for _ in range(5)
    ]
    ours, theirs = np.median(runs, 0)
    cells = ["A million rows", duration(ours), f"{duration(theirs)} ({ratio(theirs, ours)})"]
    table(["First call", "jaxrd", "`rdrobust-rust`"], [cells])
    found = {backend: in_new_process(first_fit, 10**7, backend) for backend in ("numpy", "jax")}
    rows = [
        [backend, duration(seconds), megabytes(peak)] for backend, (seconds, peak) in found.items()
    ]
    table(["Ten million rows", "First call", "Peak memory"], rows)


def main():
    whole_processes()
    large_fits()
