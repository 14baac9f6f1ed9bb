"""The cost of a gradient, and of bandwidth problems and whole fits under `vmap`, in float64."""

import time

import jax
import numpy as np
from scipy.optimize import minimize_scalar

import jaxrd
from bench.harness import duration, lee, ratio, side_by_side, table, timing
from jaxrd import core

PROBLEMS, IN_THE_LOOP = 10_000, 100


def lee_design():
    """The margins of victory, and the pilot variances."""
    x = lee()[1]
    return x, np.where(x < 0, 10.7907, 12.5818) ** 2


def gradients():
    x, sigma2 = lee_design()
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
        arguments = jax.device_put(arguments)
        value, both = (
            timing(jax.jit(f), *arguments, repeats=41) for f in (function, with_gradient)
        )
        warm = [duration(value.warm), duration(both.warm), ratio(both.warm, value.warm)]
        rows.append([name, *warm, f"{duration(value.first)}, {duration(both.first)}"])
    header = ["Value", "With the gradient in every argument", "Ratio", "First calls"]
    table([f"Lee data, n = {len(x):,}", *header], rows)


def split(x, sigma2):
    """Each side's distances and variances."""
    return [(np.abs(x[s]), sigma2[s] if np.ndim(sigma2) else sigma2) for s in (x < 0, x >= 0)]


def tuned_criterion(h, sides, M):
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


def plain_criterion(h, sides, M):
    """The same by weighted least squares on all of a side's rows, as the formula is written."""
    bias = variance = 0.0
    for distance, sigma2 in sides:
        design = np.vander(distance, 2, increasing=True)
        weighted = design * np.maximum(1 - distance / h, 0)[:, None]
        a = weighted @ np.linalg.solve(design.T @ weighted, [1, 0])
        bias += abs(a @ distance**2)
        variance += np.sum(a * a * sigma2)
    return (M * bias / 2) ** 2 + variance


def limits(sides):
    return max(np.unique(d)[2] for d, _ in sides), max(d.max() for d, _ in sides)


def scipy_loop(criterion, x, sigma2, M):
    """The seconds for all problems, from a subset, and that subset's minima."""
    found, sides, start = {}, None, time.perf_counter()
    for i in range(0, PROBLEMS, PROBLEMS // IN_THE_LOOP):
        if sides is None or x.ndim > 1:
            sides = split(x[i] if x.ndim > 1 else x, sigma2)
            bounds = limits(sides)
        best = minimize_scalar(criterion, bounds=bounds, args=(sides, M[i]), method="bounded")
        found[i] = best.fun, sides
    return (time.perf_counter() - start) * PROBLEMS / IN_THE_LOOP, found


def race(name, x, sigma2, M):
    """`x` is (n,) if the problems share it, and then the loop also prepares it only once."""
    batched = jax.jit(jax.vmap(core.optimal_bandwidth, (0 if x.ndim > 1 else None, None, 0)))
    first, warm = timing(lambda: np.asarray(batched(x, sigma2, M)), repeats=3)
    h, cells = np.asarray(batched(x, sigma2, M)), []
    for criterion in (plain_criterion, tuned_criterion):
        seconds, found = scipy_loop(criterion, x, sigma2, M)
        cells.append(f"{duration(seconds)} ({ratio(seconds, warm)})")
    excess = max(value / criterion(h[i], sides, M[i]) - 1 for i, (value, sides) in found.items())
    return [name, f"{x.shape[-1]:,}", duration(first), duration(warm), *cells, f"{excess:.0e}"]


def batches():
    random = np.random.default_rng(0)
    M = np.geomspace(1, 100, PROBLEMS)
    rows = [
        race("One `x`, many `M`", random.uniform(-1, 1, 500), 1.0, M),
        race("One `x`, many `M` (Lee data)", *lee_design(), M / 100),
        race("One `x`, many `M`", random.uniform(-1, 1, 100_000), 1.0, M),
        race("Each its own `x` and `M`", random.uniform(-1, 1, (PROBLEMS, 500)), 1.0, M),
    ]
    header = ["n", "First call", "Warm", "SciPy, plain", "SciPy, tuned", "SciPy's worst excess MSE"]
    table([f"{PROBLEMS:,} problems", *header], rows)
    print(f"The loop is timed on {IN_THE_LOOP} evenly spread problems and scaled to all of them.")
    print("It finds a local minimum, and `optimal_bandwidth` the global one.\n")


def whole_fits(samples=2000, n=1000):
    """Both start from NumPy arrays, choose each bandwidth, and end with the limits on the host."""
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (samples, n))
    y = np.sin(2 * x) + (x >= 0) + random.normal(0, 0.5, x.shape)
    by, rows = np.arange(samples).repeat(n), []
    for M in (4.0, None):
        mapped = jax.jit(jax.vmap(lambda y, x, M=M: core.honest(y, x, M).ci_upper))
        calls = {
            "vmap": lambda mapped=mapped: np.asarray(mapped(y, x)),
            "batch": lambda M=M: (
                jaxrd.honest_batch(y.ravel(), x.ravel(), M=M, by=by, backend="jax").ci_upper
            ),
        }
        traced, batch = side_by_side(calls, rounds=3).values()
        gap = np.abs(calls["vmap"]() - calls["batch"]()).max()
        warm = [duration(traced.warm), duration(batch.warm), ratio(traced.warm, batch.warm)]
        rows.append([f"`M={M}`", *warm, f"{gap:.0e}"])
    header = ["`vmap` of `core.honest`", "`honest_batch` on JAX", "Ratio", "Largest difference"]
    table([f"{samples:,} samples of {n:,} rows", *header], rows)


def main():
    with jax.enable_x64(True):
        gradients()
        batches()
        whole_fits()


if __name__ == "__main__":
    main()
