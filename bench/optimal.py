"""The methods that solve for their weights, warm on the Lee data, on each backend."""

import functools

import jaxrd
from bench.harness import duration, lee, side_by_side, table

CALLS = {
    "Optimal interval": (jaxrd.honest, {"M": 0.1, "smoothness": "taylor", "kernel": "optimal"}),
    "`efficiency_bound`": (jaxrd.efficiency_bound, {"M": 0.1}),
    "`monotone`": (jaxrd.monotone, {"C": 0.5}),
    "`monotone_adaptive`": (jaxrd.monotone_adaptive, {"C_range": (0.1, 0.5), "side": "upper"}),
}


def main():
    rows = []
    for name, (function, options) in CALLS.items():
        calls = {
            b: functools.partial(function, *lee(), backend=b, **options) for b in ("numpy", "jax")
        }
        on_numpy, on_jax = side_by_side(calls, 3, 0.2).values()
        rows.append([name, *map(duration, (on_numpy.warm, on_jax.first, on_jax.warm))])
    table(["Lee data", "NumPy", "JAX, first call", "JAX, warm"], rows)
