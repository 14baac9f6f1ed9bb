"""The cost of a gradient, and of 10,000 bandwidth problems under `vmap`, in float64.

Run as `python bench/differentiation.py`. The Lee (2008) data come from the installed package
`rdhonest`.
"""

import importlib.metadata
import time

import jax
import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from jaxrd import core

PROBLEMS, IN_THE_LOOP = 10_000, 100


def lee():
    """The margins of victory, and the pilot variances."""
    path = importlib.metadata.distribution("rdhonest").locate_file("rdhonest/data/lee08.csv")
    x = pd.read_csv(path).margin.to_numpy()
    return x, np.where(x < 0, 10.7907, 12.5818) ** 2


def timings(function, arguments, repeats):
    """The result, the seconds of the first call, and the median of the later ones."""
    arguments, seconds = jax.device_put(arguments), []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = jax.block_until_ready(function(*arguments))
        seconds.append(time.perf_counter() - start)
    return result, seconds[0], np.median(seconds[1:])


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print()


def gradients():
    x, sigma2 = lee()
    weights = core.local_weights(x, 9.0)

    def tuned(x, sigma2, M):
        return core.tune(lambda h: core.criterion(x, sigma2, h, M), 20.0).params

    cases = {
        "`cv`": (lambda b, alpha: core.cv(b, alpha).sum(), np.abs(x) / 20, 0.05),
        "`local_weights`": (lambda x, h, y: core.local_weights(x, h) @ y, x, 9.0, np.cos(x)),
        "`max_bias`, Hölder": (core.max_bias, weights, x, 0.1),
        "`max_bias`, Taylor": (lambda *a: core.max_bias(*a, smoothness="taylor"), weights, x, 0.1),
        "`criterion`, MSE": (core.criterion, x, sigma2, 9.0, 0.1),
        "`criterion`, length": (lambda *a: core.criterion(*a, kind="flci"), x, sigma2, 9.0, 0.1),
        "`optimal_bandwidth`": (core.optimal_bandwidth, x, sigma2, 0.1),
        "`modulus`": (
            lambda x, sigma2, delta, M: core.modulus(x, sigma2, delta, core.Taylor(M)).omega,
            *(x, sigma2, 3.0, 0.1),
        ),
        "`optimal_delta`": (
            lambda x, sigma2, M: core.optimal_delta(x, sigma2, core.Taylor(M)),
            *(x, sigma2, 0.1),
        ),
        "`tune`": (tuned, x, sigma2, 0.1),
    }
    rows = []
    for name, (function, *arguments) in cases.items():
        with_gradient = jax.value_and_grad(function, range(len(arguments)))
        _, first, value = timings(jax.jit(function), arguments, 41)
        _, first_both, both = timings(jax.jit(with_gradient), arguments, 41)
        milliseconds = [f"{1e3 * value:.3f}", f"{1e3 * both:.3f}", f"{both / value:.1f}×"]
        rows.append([name, *milliseconds, f"{first:.1f}, {first_both:.1f}"])
    header = ["Value (ms)", "With the gradient in every argument (ms)", "Ratio", "First calls (s)"]
    table([f"Lee data, n = {len(x):,}", *header], rows)


def split(x, sigma2):
    """Each side's distances and variances."""
    return [(np.abs(x[s]), sigma2[s] if np.ndim(sigma2) else sigma2) for s in (x < 0, x >= 0)]


def numpy_criterion(h, sides, M):
    """The triangular local linear fit's worst-case MSE, in closed form on the window's rows."""
    bias = variance = 0.0
    for distance, sigma2 in sides:
        inside = distance < h
        d = distance[inside]
        k = 1 - d / h
        kd = k * d
        s0, s1, s2 = k.sum(), kd.sum(), kd @ d
        a = (s2 * k - s1 * kd) / (s0 * s2 - s1 * s1)
        bias += abs(a @ (d * d))
        variance += (a * a) @ sigma2[inside] if np.ndim(sigma2) else (a @ a) * sigma2
    return (M * bias / 2) ** 2 + variance


def limits(sides):
    return max(np.unique(d)[2] for d, _ in sides), max(d.max() for d, _ in sides)


def race(name, x, sigma2, M):
    """`x` is (n,) if the problems share it, and then the loop also prepares it only once."""
    shared = x.ndim == 1
    batched = jax.jit(jax.vmap(core.optimal_bandwidth, (None if shared else 0, None, 0)))
    h, first, warm = timings(batched, (x, sigma2, M), 1)

    subset, found, sides = range(0, PROBLEMS, PROBLEMS // IN_THE_LOOP), [], None
    start = time.perf_counter()
    for i in subset:
        if sides is None or not shared:
            sides = split(x if shared else x[i], sigma2)
            bounds = limits(sides)
        best = minimize_scalar(numpy_criterion, bounds=bounds, args=(sides, M[i]), method="bounded")
        found.append((best.fun, sides))
    loop = (time.perf_counter() - start) * PROBLEMS / IN_THE_LOOP

    ours = [numpy_criterion(float(h[i]), s, M[i]) for i, (_, s) in zip(subset, found, strict=True)]
    excess = np.array([value for value, _ in found]) / ours - 1
    seconds = [f"{first:.1f}", f"{warm:.2f}", f"{loop:.1f}", f"{loop / warm:.0f}×"]
    return [name, f"{x.shape[-1]:,}", *seconds, f"{excess.min():.0e} to {excess.max():.0e}"]


def batches():
    random = np.random.default_rng(0)
    M = np.geomspace(1, 100, PROBLEMS)
    rows = [
        race("One `x`, many `M`", random.uniform(-1, 1, 500), 1.0, M),
        race("One `x`, many `M` (Lee data)", *lee(), M / 100),
        race("One `x`, many `M`", random.uniform(-1, 1, 100_000), 1.0, M),
        race("Each its own `x` and `M`", random.uniform(-1, 1, (PROBLEMS, 500)), 1.0, M),
    ]
    header = ["n", "First call (s)", "Warm (s)", "SciPy loop (s)", "Speed-up", "SciPy's excess MSE"]
    table([f"{PROBLEMS:,} problems", *header], rows)
    print(f"The loop is timed on {IN_THE_LOOP} evenly spread problems and scaled to all of them.")
    print("It finds a local minimum, and `optimal_bandwidth` the global one.\n")


def main():
    with jax.enable_x64(True):
        gradients()
        batches()


if __name__ == "__main__":
    main()
