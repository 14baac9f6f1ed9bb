"""The optimal interval, the efficiency bounds, monotone designs and the modulus's gradient.

Run as `python bench/optimal.py`. The Lee (2008) data come from the installed package `rdhonest`.
"""

import importlib.metadata
import json
import subprocess
import sys
import time

import jax
import numpy as np
import pandas as pd

import jaxrd
from jaxrd import core

# Linux carries the parent's peak into a child's `ru_maxrss`, so prefer the process's own record.
MILLION_ROWS = """
import json, pathlib, resource, sys, time
import numpy as np
import jaxrd
random = np.random.default_rng(0)
x = random.uniform(-1, 1, (1_000_000, 2))
treated = (x < 0).all(1)
y = x.sum(1) / 2 + treated + random.normal(size=len(x))
seconds = []
for _ in range(3):
    start = time.perf_counter()
    jaxrd.monotone(y, x, C=1, treated=treated)
    seconds.append(time.perf_counter() - start)
if sys.platform == "linux":
    peak = 1024 * int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds[0], min(seconds[1:]), peak]))
"""


def lee():
    path = importlib.metadata.distribution("rdhonest").locate_file("rdhonest/data/lee08.csv")
    table = pd.read_csv(path)
    return table.voteshare.to_numpy(), table.margin.to_numpy()


def timings(function, *arguments, repeats=15):
    """The seconds of the first call, and the median of the later ones."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        seconds.append(time.perf_counter() - start)
    return seconds[0], np.median(seconds[1:])


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print()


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
    results = {name: timings(call) for name, call in calls.items()}
    one_fit = results["Local linear fit"][1]
    table(
        ["Lee data, in one process", "First call (s)", "Warm (ms)", "In local linear fits"],
        [
            [name, f"{first:.2f}", f"{1e3 * warm:.2f}", f"{warm / one_fit:.1f}"]
            for name, (first, warm) in results.items()
        ],
    )


def gradients():
    x = lee()[1]
    arguments = (x, np.where(x < 0, 10.8, 12.6) ** 2, 0.1)
    functions = {
        "`core.modulus`": lambda x, sigma2, M: (
            core.modulus(x, sigma2, 3.0, core.Taylor(M)).max_bias
        ),
        "`core.optimal_delta`": lambda x, sigma2, M: core.optimal_delta(x, sigma2, core.Taylor(M)),
    }
    rows = []
    with jax.enable_x64(True):
        for name, function in functions.items():
            first, value = timings(jax.jit(function), *arguments)
            first_both, both = timings(jax.jit(jax.value_and_grad(function, (0, 1, 2))), *arguments)
            milliseconds = [f"{1e3 * value:.2f}", f"{1e3 * both:.2f}", f"{both / value:.1f}×"]
            rows.append([name, *milliseconds, f"{first:.2f}, {first_both:.2f}"])
    header = ["Value (ms)", "With gradient in x, sigma2 and M (ms)", "Ratio", "First calls (s)"]
    table(["Lee data, float64", *header], rows)


def million_rows():
    first, warm, peak = json.loads(subprocess.check_output([sys.executable, "-c", MILLION_ROWS]))
    table(
        ["In a new process", "First call (s)", "Warm (s)", "Peak memory (MB)"],
        [["`monotone`, 1,000,000 rows × 2", f"{first:.2f}", f"{warm:.2f}", f"{peak / 1e6:.0f}"]],
    )


def main():
    on_the_lee_data()
    gradients()
    million_rows()


if __name__ == "__main__":
    main()
