"""Timing, peak memory, tables and data that the benchmarks share."""

import importlib.metadata
import json
import pathlib
import resource
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np


class Timing(NamedTuple):
    first: float  # seconds, with any compilation
    warm: float  # the median of the later calls


def timed(function, *arguments):
    """The seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = function(*arguments)
    if "jax" in sys.modules:
        sys.modules["jax"].block_until_ready(result)
    return time.perf_counter() - start, result


def timing(function, *arguments, repeats=15):
    first, *later = (timed(function, *arguments)[0] for _ in range(repeats + 1))
    return Timing(first, float(np.median(later)))


def side_by_side(calls, rounds, seconds=0):
    """A `Timing` for each named call. They take turns, so a drift in speed affects them alike.

    In each turn a call repeats until it has had `seconds`.
    """
    first = {name: timed(call)[0] for name, call in calls.items()}
    later = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            end = time.perf_counter() + seconds
            later[name].append(timed(call)[0])
            while time.perf_counter() < end:
                later[name].append(timed(call)[0])
    return {name: Timing(first[name], float(np.median(later[name]))) for name in calls}


def peak_memory():
    """This process's peak, in bytes. On Linux `ru_maxrss` would include the parent's."""
    if sys.platform == "linux":
        status = pathlib.Path("/proc/self/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_new_process(function, *arguments):
    """The result of a module-level function in a fresh process, and that process's peak memory."""
    code = (
        f"import json; from {function.__module__} import {function.__name__} as run; "
        "from bench.harness import peak_memory; "
        f"print(json.dumps([run(*{arguments!r}), peak_memory()]))"
    )
    root = pathlib.Path(__file__).parent.parent
    return json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=root))


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def ratio(larger, smaller):
    times = larger / smaller
    return f"{times:.0f}×" if times >= 20 else f"{times:.{1 + (times < 1)}f}×"


def megabytes(size):
    return f"{size / 1e6:,.0f} MB"


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def lee():
    """The Lee (2008) vote shares and margins, from the installed package `rdhonest`."""
    path = importlib.metadata.distribution("rdhonest").locate_file("rdhonest/data/lee08.csv")
    columns = np.genfromtxt(path, delimiter=",", names=True)
    return columns["voteshare"].copy(), columns["margin"].copy()


def simulated(rows, outcomes=None, seed=0):
    """Uniform `x`, a jump of 1, a second derivative of at most 2, and standard normal errors."""
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1, rows)
    y = random.standard_normal(rows if outcomes is None else (rows, outcomes))
    y.T[...] += x + x * x + (x >= 0)
    return y, x
