"""Size and power of `density_test` beside `rddensity`: python -m bench.density [replications]."""

import math
import sys
import warnings

import numpy as np
import rddensity

from bench.harness import table
from jaxrd import density_test

SIZES = (2000, 20_000)


def _normal(random, n):
    return random.normal(-0.5, 1, n)


def _mixture(random, n):
    return random.normal(np.where(random.random(n) < 0.4, -1.0, 1.2), 0.6)


def _test_score(random, n):
    return random.binomial(40, random.beta(6, 4, n)) - 22.0


def moved(draw, reach, share):
    """A `share` of the rows within `reach` below the cutoff move as far above it."""

    def manipulated(random, n):
        x = draw(random, n)
        return np.where((x > -reach) & (x < 0) & (random.random(n) < share), -x, x)

    return manipulated


def _attrition(random, n):
    x = _normal(random, 2 * n)
    return x[(x >= 0) | (random.random(2 * n) < 0.75)][:n]


NULLS = {
    "Normal, cutoff 0.5 sd above the mean": _normal,
    "Exponential, cutoff at the mean": lambda random, n: random.exponential(1, n) - 1,
    "Beta(2, 4), cutoff at 0.5": lambda random, n: random.beta(2, 4, n) - 0.5,
    "Two humps, cutoff in the trough": _mixture,
    "Cauchy, cutoff at 0.5": lambda random, n: random.standard_cauchy(n) - 0.5,
    "Laplace, cutoff 0.3 from its cusp": lambda random, n: random.laplace(-0.3, 1, n),
    "Normal rounded to 0.1 sd": lambda random, n: _normal(random, n).round(1),
    "Test score out of 40": _test_score,
    "Geometric, mean 20": lambda random, n: random.geometric(0.05, n) - 15.0,
}
ALTERNATIVES = {
    "Normal, 25% of the rows below are lost": _attrition,
    "Normal, 20% within 0.3 sd move up": moved(_normal, 0.3, 0.2),
    "Normal, 50% within 0.05 sd move up": moved(_normal, 0.05, 0.5),
    "Two humps, 30% within 0.3 move up": moved(_mixture, 0.3, 0.3),
    "Test score, 20% within 2 points move up": moved(_test_score, 2.5, 0.2),
}


def rejections(draw, n, replications):
    """The percentages of samples in which `density_test` and `rddensity` reject at 5%."""
    random, p_values = np.random.default_rng(0), []
    for _ in range(replications):
        x = draw(random, n)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            p_values.append([density_test(x).p_value, rddensity.rddensity(x).test["p_jk"]])
    return 100 * (np.array(p_values) < 0.05).mean(0)


def main(replications=200):
    names = ("`density_test`", "`rddensity`")
    header = [f"{name}, n = {n:,}" for n in SIZES for name in names]
    for title, designs in (("No jump (size)", NULLS), ("A jump (power)", ALTERNATIVES)):
        rows = [
            [name, *(f"{rate:.1f}" for n in SIZES for rate in rejections(draw, n, replications))]
            for name, draw in designs.items()
        ]
        table([title, *header], rows)
    print(f"Monte Carlo error at 5%: {100 * math.sqrt(0.05 * 0.95 / replications):.1f} points")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
