"""The dearer options, warm, in plain fits of the same rows; and their growth with size."""

import functools
import time
import warnings

import numpy as np

import jaxrd
from bench.harness import duration, in_new_process, megabytes, side_by_side, simulated, table

ROWS = {
    "at": 10**5,
    "cv": 10**5,
    "adaptive": 10**6,
    "100 levels": 10**6,
    "3,000 levels": 10**5,
    "kink": 10**5,
}
NAMES = {
    "at": "`honest_at`",
    "cv": "Cross-validated bandwidth",
    "adaptive": "`monotone_adaptive`",
    "100 levels": "A label covariate with 100 levels",
    "3,000 levels": "The same with 3,000 levels",
    "kink": "A kink, against a level fit at order 2",
}


def call_for(case, y, x):
    if case.endswith("levels"):
        import pandas as pd

        codes = np.random.default_rng(1).integers(0, int(case.split()[0].replace(",", "")), len(x))
        return functools.partial(jaxrd.honest, y, x, M=2, covariates=pd.Categorical(codes))
    return {
        "at": functools.partial(jaxrd.honest_at, y, x, at=0.3, M=2),
        "cv": functools.partial(jaxrd.bandwidth, y, x, method="cv"),
        "adaptive": functools.partial(
            jaxrd.monotone_adaptive, y, x, C_range=(0.5, 3), side="upper"
        ),
        "kink": functools.partial(jaxrd.honest, y, x, M=2, derivative=1),
    }[case]


def measure(case, rows, with_plain):
    """Warm seconds, CPU seconds, and the seconds of a plain fit."""
    warnings.simplefilter("ignore", jaxrd.JaxrdWarning)
    y, x = simulated(rows)
    call = call_for(case, y, x)
    plain = functools.partial(jaxrd.honest, y, x, M=2, order=1 + (case == "kink"))
    times = side_by_side(
        {"call": call, "plain": plain if with_plain else dict}, 3 if with_plain else 1, 0.2
    )
    start = time.process_time()
    call()
    return times["call"].warm, time.process_time() - start, times["plain"].warm


def main():
    rows = []
    for case, size in ROWS.items():
        (warm, cpu, plain), peak = in_new_process(measure, case, size, True)
        (larger, _, _), larger_peak = in_new_process(measure, case, 10 * size, False)
        growth = f"{larger / warm:.1f}×, {larger_peak / peak:.1f}×"
        rows.append(
            [
                NAMES[case],
                f"{size:,}",
                duration(warm),
                duration(cpu),
                f"{warm / plain:.1f}",
                megabytes(peak),
                growth,
            ]
        )
    table(
        [
            "Work",
            "Rows",
            "Warm",
            "CPU",
            "In plain fits",
            "Peak memory",
            "Ten times the rows: time, memory",
        ],
        rows,
    )
