"""`backend="auto"` against each backend, on a first call in a new process, imports included."""

import functools
import sys
import warnings

import numpy as np

import jaxrd
from bench.harness import duration, in_new_process, simulated, table, timed

OPTIMAL = {"kernel": "optimal", "smoothness": "taylor"}
OPTIONS = {"default": {}, "flci": {"criterion": "flci"}, "optimal": OPTIMAL}
OPTIONS |= {"two bandwidths": {"two_bandwidths": True}}
# Rows in a group, groups and options.
SIZES = [
    (10**7, 1, "default"),
    (10**3, 1000, "default"),
    (10**3, 20_000, "default"),
    (10**5, 200, "default"),
    (10**3, 10_000, "flci"),
    (10**3, 10_000, "two bandwidths"),
    (10**3, 15_000, "cluster"),
    (10**3, 15_000, "covariates"),
    (10**3, 200, "optimal"),
    (10**3, 1000, "optimal"),
]


def first_call(rows, fits, options, backend):
    (y, x), by = simulated(rows * fits), np.arange(rows * fits) % fits
    chosen = OPTIONS.get(options, {options: np.random.default_rng(1).integers(0, 50, len(x))})
    warnings.simplefilter("ignore", jaxrd.JaxrdWarning)
    call = functools.partial(jaxrd.honest_batch, y, x, by=by, backend=backend, **chosen)
    return timed(call)[0], "jax" in sys.modules


def main():
    rows = []
    for size in SIZES:
        (auto, took_jax), _ = in_new_process(first_call, *size, "auto")
        (other, _), _ = in_new_process(first_call, *size, "numpy" if took_jax else "jax")
        on_numpy, on_jax = (other, auto) if took_jax else (auto, other)
        cells = (
            duration(on_numpy),
            duration(on_jax),
            "JAX" if took_jax else "NumPy",
            f"{auto / min(auto, other):.1f}×",
        )
        rows.append([f"{size[1]:,} × {size[0]:,}, {size[2]}", *cells])
    table(["Fits × rows", "NumPy", "JAX", "`auto` takes", "Over the better"], rows)
