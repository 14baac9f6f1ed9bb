"""`backend="auto"` against each backend, on a first call in a new process, imports included."""

import sys

import jaxrd
from bench.harness import duration, in_new_process, simulated, table, timed

# Rows and fits.
SIZES = [
    (10**3, 1),
    (10**5, 1),
    (10**6, 1),
    (10**7, 1),
    (10**3, 30),
    (10**3, 300),
    (10**3, 1000),
    (10**3, 3000),
    (10**5, 30),
    (10**5, 300),
    (10**5, 1000),
]


def first_call(rows, fits, backend):
    y, x = simulated(rows, None if fits == 1 else fits)
    function = jaxrd.honest if fits == 1 else jaxrd.honest_batch
    return timed(lambda: function(y, x, M=2, backend=backend))[0], "jax" in sys.modules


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
        rows.append([f"{size[1]:,} × {size[0]:,}", *cells])
    table(["Fits × rows", "NumPy", "JAX", "`auto` takes", "Over the better"], rows)
