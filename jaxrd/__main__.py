"""`python -m jaxrd`: an honest interval on a simulated design, beside the truth."""

import jax

import jaxrd


def main() -> None:
    sample = jaxrd.datasets.simulate("lee", 6000, seed=1)
    fit = jaxrd.honest(sample.y, sample.x, M=sample.M)
    verdict = "holds" if fit.ci_lower <= sample.effect <= fit.ci_upper else "misses"
    device = jax.devices()[0]
    print(f"jaxrd {jaxrd.__version__}: 6,000 rows simulated from a fit to Lee's (2008) elections\n")
    print(fit)
    print(f"\nTrue effect: {sample.effect}, which the interval {verdict}.")
    print(f"Device: {device} ({device.device_kind})")


if __name__ == "__main__":
    main()
