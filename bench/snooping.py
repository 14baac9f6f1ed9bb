"""How fast `snooping_cv` draws, where its time goes, and how much memory it needs.

Run as `python bench/snooping.py`. The hundred million draws take a minute or two on a small CPU.
"""

import argparse
import json
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxrd
from jaxrd._api._snooping_grid import describe, plan
from jaxrd._api._supremum import simulate
from jaxrd._runtime.devices import device_mesh
from jaxrd.core._arrays import einsum
from jaxrd.core._kernels import TRIANGULAR
from jaxrd.core._supremum import CHUNK, chunk_key, components, draw_noise, paths

RATIO, GRID, DRAWS = 100.0, 1000, 1_000_000
NUMPY_DRAWS = 200_000

# Linux carries the parent's peak into a child's `ru_maxrss`, so prefer the process's own record.
MEMORY_SCRIPT = """
import json, pathlib, resource, sys, time
import jaxrd
start = time.perf_counter()
found = jaxrd.snooping_cv({ratio}, grid={grid}, draws={draws}, progress=False)
seconds = time.perf_counter() - start
if sys.platform == "linux":
    peak = 1024 * int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([found.value, found.mc_error, seconds, peak]))
"""


def timed(function):
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


def best(function, repeats=3):
    return min(timed(function)[0] for _ in range(repeats))


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print()


def numpy_factor():
    """Cholesky's factor for the triangular local linear kernel at a boundary, 6 - 18u + 12u²."""
    c, power = np.array([6.0, -18.0, 12.0]), np.arange(3)
    moments = c @ (1 / (power[:, None] + power[None] + 1))
    log_h = np.linspace(0, np.log(RATIO), GRID)
    r = np.exp(-np.abs(log_h[:, None] - log_h[None]))
    correlation = np.sqrt(r) * np.polynomial.polynomial.polyval(r, c * moments) / (c @ moments)
    return np.linalg.cholesky(correlation).T.astype(np.float32)


def numpy_value(factor, draws, chunk=2000):
    random = np.random.default_rng(0)
    maxima = [
        np.abs(random.standard_normal((chunk, GRID), np.float32) @ factor).max(1)
        for _ in range(draws // chunk)
    ]
    return np.quantile(maxima, 0.95)


def speed():
    def call():
        return jaxrd.snooping_cv(RATIO, grid=GRID, draws=DRAWS, progress=False).value

    first, value = timed(call)
    warm = best(call)
    factor = numpy_factor()
    seconds, baseline = min(timed(lambda: numpy_value(factor, NUMPY_DRAWS)) for _ in range(2))
    runs = [
        ("NumPy, full float32 factor (not counting the factor)", NUMPY_DRAWS, seconds, baseline),
        ("`snooping_cv`, first call", DRAWS, first, value),
        ("`snooping_cv`", DRAWS, warm, value),
    ]
    numpy_rate = NUMPY_DRAWS / seconds
    print(f"Ratio {RATIO:g} on {GRID:,} bandwidths, triangular kernel, local linear.\n")
    table(
        ["Method", "Draws", "Seconds", "Draws a second", "Against NumPy", "Value"],
        [
            [name, f"{n:,}", f"{t:.2f}", f"{n / t:,.0f}", f"{n / t / numpy_rate:.1f}×", f"{v:.3f}"]
            for name, n, t, v in runs
        ],
    )
    return warm


def profile(whole_call):
    def prepare():
        return plan(describe(TRIANGULAR, 1, 0.0), np.array([RATIO]), GRID).process

    process = jax.device_put(prepare())
    rank = components(process)
    noise = draw_noise(chunk_key(0, 0), rank)
    whole_factor = paths(process, jnp.eye(rank)).reshape(-1, rank)

    def seconds_for(step):
        """`step` once a chunk. Each result is carried, so that XLA must compute all of it."""

        @jax.jit
        def loop(arrays, chunks):
            start = jnp.zeros_like(jax.eval_shape(step, 0, *arrays))
            return lax.fori_loop(0, chunks, lambda i, _: step(i, *arrays), start)

        return best(lambda: loop((process, whole_factor, noise), -(-DRAWS // CHUNK)), repeats=4)

    # Depending on the chunk keeps a product inside the loop.
    def one_product(chunk, _, factor, noise):
        return einsum("pr,rd->pd", factor + chunk, noise)

    def block_products(chunk, process, _, noise):
        return paths(process._replace(mixing=process.mixing + chunk), noise)

    mesh = device_mesh(None)
    sampler = best(
        lambda: simulate(process, sides=2, draws=DRAWS, seed=0, mesh=mesh, progress=False)
    )
    random = seconds_for(lambda chunk, *_: draw_noise(chunk_key(0, chunk), rank))
    bare = seconds_for(block_products)
    reduced = seconds_for(lambda *args: jnp.abs(block_products(*args)).max(1))
    parts = [
        ("Correlation and its factor", best(prepare)),
        ("Random numbers", random),
        ("Bare product, by blocks: the floor", bare),
        ("Reduction: what the maximum adds to that product", reduced - bare),
        ("Sampler: random numbers, product, maximum and histogram", sampler),
        ("Whole call", whole_call),
        (f"For comparison: one bare product at rank {rank}", seconds_for(one_product)),
    ]
    table(
        ["Part, timed alone", "Seconds", "Share of the call"],
        [[name, f"{t:.3f}", f"{t / whole_call:.0%}"] for name, t in parts],
    )


def memory(most_draws):
    rows = []
    for draws in (DRAWS, most_draws):
        script = MEMORY_SCRIPT.format(ratio=RATIO, grid=GRID, draws=draws)
        output = subprocess.check_output([sys.executable, "-c", script])
        value, error, seconds, peak = json.loads(output)
        rows.append(
            [f"{draws:,}", f"{seconds:.1f}", f"{peak / 1e6:.0f}", f"{value:.4f} ± {error:.4f}"]
        )
    table(["Draws, in a new process", "Seconds", "Peak memory (MB)", "Value"], rows)


def main(memory_draws=100_000_000):
    """Print the tables. `memory_draws=0` leaves out the long run."""
    profile(speed())
    if memory_draws:
        memory(memory_draws)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory-draws", type=int, default=100_000_000)
    main(parser.parse_args().memory_draws)
