"""One warm fit with every default, on each backend and beside the peers."""

import functools
import warnings

import numpy as np

import jaxrd
from bench.harness import duration, lee, ratio, side_by_side, simulated, table


def compare(title, cases, seconds):
    """Each case is (y, x, our options, the peers' calls by name)."""
    rows = []
    for name, (y, x, options, peers) in cases.items():
        calls = {
            b: functools.partial(jaxrd.honest, y, x, backend=b, **options) for b in ("numpy", "jax")
        }
        with warnings.catch_warnings(action="ignore"):
            on_numpy, on_jax, *theirs = (
                t.warm for t in side_by_side(calls | peers, 5, seconds).values()
            )
        cells = [f"{duration(t)} ({ratio(t, on_numpy)}, {ratio(t, on_jax)})" for t in theirs]
        rows.append([name, duration(on_numpy), duration(on_jax), *cells])
    table([title, "NumPy", "JAX", *(f"`{peer}` (over each)" for peer in peers)], rows)


def main():
    import rdhonest
    import rdrobust
    import rdrobust_rust

    samples = {"Lee, 6,558 rows": lee()}
    samples |= {f"{n:,} rows": simulated(n) for n in (10**4, 10**5, 10**6)}
    sharp = {
        name: (y, x, {}, {"rdrobust-rust": functools.partial(rdrobust_rust.rdrobust, y, x)})
        for name, (y, x) in samples.items()
    }
    compare("Sharp fit", sharp, 0.3)
    y, x = lee()
    peers = {
        "rdrobust": lambda: rdrobust.rdrobust(y, x),
        "rdhonest": lambda: rdhonest.rd_honest(Y=y, X=x),
    }
    compare("Sharp fit", {"Lee, 6,558 rows": (y, x, {}, peers)}, 0.2)

    y, x = simulated(100_000)
    random = np.random.default_rng(1)
    treatment = 1.0 * (random.uniform(size=len(x)) < 0.2 + 0.6 * (x >= 0))
    covariates, cluster = random.normal(size=(len(x), 10)), random.integers(0, 1000, len(x))
    designs = {
        "Fuzzy": ({"treatment": treatment}, {"fuzzy": treatment}),
        "10 covariates": ({"covariates": covariates}, {"covs": covariates}),
        "1,000 clusters": ({"cluster": cluster}, {"cluster": cluster}),
    }
    applied = {
        name: (y, x, ours, {"rdrobust": functools.partial(rdrobust.rdrobust, y, x, **theirs)})
        for name, (ours, theirs) in designs.items()
    }
    compare("100,000 rows", applied, 0.3)
