"""The optimal interval, the efficiency bounds and monotone designs."""

import numpy as np

import jaxrd
from bench.harness import duration, in_new_process, lee, megabytes, table, timing


def on_the_lee_data():
    y, x = lee()
    taylor = {"M": 0.1, "smoothness": "taylor", "criterion": "flci"}
    calls = {
        "Local linear fit": lambda: jaxrd.honest(y, x, **taylor),
        "Optimal interval": lambda: jaxrd.honest(y, x, kernel="optimal", **taylor),
        "`efficiency_bound`": lambda: jaxrd.efficiency_bound(y, x, M=0.1),
        "`monotone`": lambda: jaxrd.monotone(y, x, C=0.5),
        "`monotone_adaptive`": lambda: jaxrd.monotone_adaptive(
            y, x, C_range=(0.1, 0.5), side="upper"
        ),
    }
    results = {name: timing(call, repeats=40) for name, call in calls.items()}
    one_fit = results["Local linear fit"].warm
    table(
        ["Lee data", "First call", "Warm", "In local linear fits"],
        [[name, *map(duration, t), f"{t.warm / one_fit:.1f}"] for name, t in results.items()],
    )


def two_running_variables():
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (1_000_000, 2))
    treated = (x < 0).all(1)
    y = x.sum(1) / 2 + treated + random.normal(size=len(x))
    return timing(lambda: jaxrd.monotone(y, x, C=1, treated=treated), repeats=3)


def main():
    on_the_lee_data()
    times, peak = in_new_process(two_running_variables)
    table(
        ["In a new process", "First call", "Warm", "Peak memory"],
        [["`monotone`, 1,000,000 rows × 2", *map(duration, times), megabytes(peak)]],
    )
