"""`python -m jaxrd`: an honest interval beside the truth, and then a batch on JAX."""

import time

import numpy as np

import jaxrd

_ROWS, _REPLICATIONS = 6000, 1000


def main() -> None:
    sample = jaxrd.datasets.simulate("lee", _ROWS, seed=1)
    fit = jaxrd.honest(sample.y, sample.x, M=sample.M)
    verdict = "holds" if fit.ci_lower <= sample.effect <= fit.ci_upper else "misses"
    print(f"jaxrd {jaxrd.__version__}: {_ROWS:,} rows drawn from a fit to Lee's (2008) elections\n")
    print(fit)
    print(f"\nTrue effect: {sample.effect}, which the interval {verdict}.")

    print(f"\nCompiling {_REPLICATIONS:,} replications of that fit for JAX...", flush=True)
    import jax

    errors = np.random.default_rng(0).choice(sample.y - sample.mean, (_ROWS, _REPLICATIONS))
    for label in ("With compiling", "Once compiled"):
        start = time.perf_counter()
        table = jaxrd.honest_batch(
            sample.mean[:, None] + errors, sample.x, M=sample.M, backend="jax", progress=False
        )
        print(f"{label}: {time.perf_counter() - start:.2f} s")
    holds = (table.ci_lower <= sample.effect) & (sample.effect <= table.ci_upper)
    device = jax.devices()[0]
    print(f"{holds.mean():.1%} of the intervals hold the true effect.")
    print(f"Device: {device} ({device.device_kind})")


if __name__ == "__main__":
    main()
