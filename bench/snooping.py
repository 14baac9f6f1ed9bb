"""How fast `snooping_cv` draws, where its time goes, and how much memory it needs.

The hundred million draws take a minute or two on a small CPU.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxrd._numerics.arrays import einsum

import jaxrd
from bench.harness import in_new_process, megabytes, table, timed
from jaxrd._engine.devices import device_mesh
from jaxrd._engine.simulation import simulate
from jaxrd._methods.local.kernels import TRIANGULAR
from jaxrd._methods.supremum.path_plan import describe, plan
from jaxrd._methods.supremum.sampler import CHUNK, chunk_key, components, draw_noise, paths

RATIO, GRID, DRAWS = 100.0, 1000, 1_000_000
NUMPY_DRAWS = 200_000


def best(function, repeats=3):
    return min(timed(function)[0] for _ in range(repeats))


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


def many_draws(draws):
    seconds, found = timed(lambda: jaxrd.snooping_cv(RATIO, grid=GRID, draws=draws, progress=False))
    return f"{seconds:.1f}", f"{found.value:.4f} ± {found.mc_error:.4f}"


def memory():
    rows = []
    for draws in (DRAWS, 100 * DRAWS):
        cells, peak = in_new_process(many_draws, draws)
        rows.append([f"{draws:,}", *cells, megabytes(peak)])
    table(["Draws, in a new process", "Seconds", "Value", "Peak memory"], rows)


def main():
    profile(speed())
    memory()
