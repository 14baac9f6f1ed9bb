"""How often `smoothness_bound` rejects the true bound at the 5% level. See docs/coverage.md.

Run `python -m bench.lower_bound [replications]`. A panel has 8 rows a unit, and a unit's shock has
twice the standard deviation of a row's.
"""

import sys
import warnings
from functools import partial

import numpy as np

import jaxrd

PERIODS = 8


def panel(random, units=500, M=0.0, clustered=True, moves=False, **options):
    """The mean's second derivative is ±`M`, or for the Lipschitz class its slope is `M`."""
    unit = np.repeat(np.arange(units), PERIODS)
    x = random.uniform(-1, 1, len(unit)) if moves else random.uniform(-1, 1, units)[unit]
    mean = M * x if options.get("smoothness") == "lipschitz" else M * x * np.abs(x) / 2
    y = mean + random.normal(size=units)[unit] + random.normal(0, 0.5, len(unit))
    return {"y": y, "x": x, "cluster": unit if clustered else None, **options}, M


def adjusted(random, **options):
    """A covariate whose mean curves, and which would so pass for curvature of the outcome's."""
    call, M = panel(random, **options)
    z = 40 * call["x"] ** 2 + random.normal(size=len(call["x"]))
    return call | {"y": call["y"] + 2 * z, "covariates": z}, M


def fixed_effects(random):
    call, M = panel(random, moves=True)
    return call | {"covariates": call["cluster"].astype(str).astype(object) + "u"}, M


def surveyed(random):
    call, M = panel(random)
    return call | {"survey_weights": random.lognormal(0, 0.7, 500)[call["cluster"]]}, M


def cells(random):
    x, size = random.uniform(-1, 1, 1000), random.integers(1, 50, 1000)
    return {"y": random.normal(size=1000) / np.sqrt(size), "x": x, "weights": size}, 0.0


DESIGNS = {
    "500 units, flat mean, without `cluster`": partial(panel, clustered=False),
    "The same with `cluster`": panel,
    "100 units": partial(panel, units=100),
    "500 units, curvature 100": partial(panel, M=100.0),
    "Three triples a side": partial(panel, triples=3),
    "With survey weights": surveyed,
    "With a covariate whose mean curves": adjusted,
    "Scores that move, and units' fixed effects": fixed_effects,
    "Lipschitz class, slope 1": partial(panel, M=1.0, smoothness="lipschitz"),
    "1,000 independent cell means, `weights`": cells,
}


def size(design, replications):
    random = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=jaxrd.JaxrdWarning):
        draws = (design(random) for _ in range(replications))
        return np.mean([jaxrd.smoothness_bound(**call).ci_lower > M for call, M in draws])


def main(replications=1000):
    print("| Design | Rejections, % |\n|---|--:|")
    for name, design in DESIGNS.items():
        print(f"| {name} | {100 * size(design, replications):.1f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
