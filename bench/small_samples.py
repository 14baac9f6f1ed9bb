"""Coverage of `small_sample=True` beside the usual interval, with the true `M`.

Each design is run at a flat mean and at the least favourable one, and the worse coverage is shown.
Every replication draws a new score, and is one group of a call to `honest_batch`.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import jaxrd
from bench.harness import table


class Design(NamedTuple):
    name: str
    draw: Callable  # (random, x, replication) -> columns, whose "y" has mean 0 or the stated effect
    rows: int = 500
    M: float = 2.0
    effect: float = 0.0
    options: tuple = ()
    is_binary: bool = False  # then "y" is a rate, to which the curvature is added before drawing


def normal(random, x, _):
    return {"y": random.normal(size=len(x))}


def lognormal(random, x):
    return (random.lognormal(size=len(x)) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))


def opposite_skews(random, x, _):
    return {"y": np.sign(x) * lognormal(random, x)}


def tripled(random, x, _):
    return {"y": np.where(x < 0, 1, 3) * lognormal(random, x)}


def counts(random, x, _):
    mean = np.where(x < 0, 1.0, 3.0)
    return {"y": random.poisson(random.gamma(0.3, mean / 0.3)) - mean}


def rates(below, above):
    return lambda random, x, _: {"y": np.where(x < 0, below, above)}


def clusters(count, concentration=0.0):
    """Shocks by cluster and side, as large as a row's noise. Sizes fall as a power of rank."""

    def draw(random, x, replication):
        shares = np.arange(1.0, count + 1) ** -concentration
        cluster = random.choice(count, len(x), p=shares / shares.sum())
        shocks = random.normal(size=(replication[-1] + 1, count, 2))[
            replication, cluster, 1 * (x >= 0)
        ]
        return {"y": shocks + random.normal(size=len(x)), "cluster": cluster}

    return draw


def two_ways(random, x, replication):
    first, second = (clusters(count)(random, x, replication) for count in (12, 15))
    return {"y": first["y"] + second["y"], "cluster": [first["cluster"], second["cluster"]]}


def covariates(random, x, _):
    return {"y": random.normal(size=len(x)), "covariates": random.normal(size=(len(x), 30))}


def selection(random, x, _):
    taste = random.normal(size=len(x))
    treatment = 1.0 * (taste < stats.norm.ppf(np.where(x < 0, 0.25, 0.75)))
    return {"y": 0.95 * taste + 0.3 * random.normal(size=len(x)), "treatment": treatment}


def outliers(random, x, _):
    is_outlier = (random.random(len(x)) < 0.005) & (x >= 0)
    return {"y": random.normal(size=len(x)) + 60 * (is_outlier - 0.005 * (x >= 0))}


def support_points(random, x, replication):
    point = np.floor(10 * x).astype(int) + 10
    shocks = random.normal(0, 0.5, (replication[-1] + 1, 20))[replication, point]
    return {"y": shocks + random.normal(size=len(x)), "cluster": point, "x": (point - 9.5) / 10}


def surveyed(random, x, replication):
    return tripled(random, x, replication) | {"survey_weights": random.lognormal(0, 0.7, len(x))}


def cell_means(random, x, _):
    sizes = random.integers(1, 20, len(x))
    noise = random.gamma(0.2 * sizes, 1 / (0.2 * sizes)) - 1
    return {"y": np.where(x < 0, 0.3, 1) * noise, "weights": sizes}


def small_levels(rows):
    def draw(random, x, _):
        level = np.arange(len(x)) // rows % (1000 // rows)
        return {"y": random.normal(size=len(x)), "covariates": level.astype(str)}

    return draw


def spending(random, x, _):
    chance = np.where(x < 0, 0.1, 0.4)
    return {"y": (random.random(len(x)) < chance) * random.gamma(2, 1, len(x)) - 2 * chance}


def pareto(random, x, _):
    return {"y": np.where(x < 0, 2, 0.5) * (random.pareto(3.5, len(x)) - 1 / 2.5)}


DESIGNED_ON = [
    Design("Normal errors", normal),
    Design("The same, n = 100", normal, 100),
    Design("The same, n = 2,000", normal, 2000),
    Design("Opposite lognormal skews", opposite_skews),
    Design("The same skew, scale tripled by treatment", tripled),
    Design("Overdispersed counts", counts),
    Design("Event rate from 2% to 0.5%", rates(0.02, 0.005), M=0.03, effect=-0.015, is_binary=True),
    Design("From 5% to 0, n = 200", rates(0.05, 0.0), 200, 0.08, -0.05, is_binary=True),
    Design("10 equal clusters", clusters(10)),
    Design("10 unequal clusters", clusters(10, 1.0)),
    Design("50 unequal clusters, n = 1,000", clusters(50, 0.7), 1000),
    Design("30 covariates", covariates),
    Design("Fuzzy, jump 0.5, strong selection, n = 1,000", selection, 1000),
    Design("0.5% outliers at 60 sd", outliers),
    Design("10 support points a side as clusters", support_points),
]
FURTHER = [
    Design("Spending with many zeros", spending),
    Design("Pareto errors, scale quartered", pareto),
    Design("Tripled skew, survey weights", surveyed),
    Design("Skewed cell means, `weights`", cell_means, 200),
    Design("Tripled skew, uniform kernel", tripled, options=(("kernel", "uniform"),)),
    Design("Tripled skew, `order=2`", tripled, options=(("order", 2),)),
    Design("Tripled skew, `alpha=0.1`", tripled, options=(("alpha", 0.1),)),
    Design("Tripled skew, `alpha=0.01`", tripled, options=(("alpha", 0.01),)),
    Design("12 by 15 two-way clusters", two_ways),
    Design("A label with 2 rows a level, n = 1,000", small_levels(2), 1000),
    Design("A label with 3 rows a level, n = 1,000", small_levels(3), 1000),
    Design("Kink, normal errors, n = 5,000", normal, 5000, 20, options=(("derivative", 1),)),
    Design("Kink, tripled skew", tripled, M=20, options=(("derivative", 1),)),
]


def fit(design, curvature, replications, seed):
    random, options = np.random.default_rng(seed), dict(design.options)
    replication = np.arange(replications * design.rows) // design.rows
    columns = {"x": random.uniform(-1, 1, len(replication))}
    columns |= design.draw(random, columns["x"], replication)
    x, power = columns["x"], options.get("order", 1 + options.get("derivative", 0)) + 1
    signs = np.sign(x) ** (1 + options.get("derivative", 0))
    columns["y"] = columns["y"] + curvature * design.M * signs * abs(x) ** power / np.prod(
        range(1, power + 1)
    )
    if design.is_binary:
        columns["y"] = random.random(len(x)) < columns["y"]
    M = (design.M, 0) if "treatment" in columns else design.M
    with warnings.catch_warnings(action="ignore", category=jaxrd.JaxrdWarning):
        return jaxrd.honest_batch(
            **columns, by=replication, M=M, small_sample=True, progress=False, **options
        )


def measure(design, replications):
    """Coverage of the usual interval, the corrected one and its limits; and the length ratio."""
    alpha, found = dict(design.options).get("alpha", 0.05), []
    for seed, curvature in enumerate([0, 1]):
        fits = fit(design, curvature, replications, seed)
        error = abs(fits.estimate - design.effect)
        with np.errstate(all="ignore"):
            ratio = np.nan_to_num(fits.max_bias / fits.std_error, posinf=0)
            usual = np.maximum(fits.std_error * jaxrd.cv(ratio, alpha), fits.max_bias)
            lengthening = np.nanmedian((fits.ci_upper - fits.ci_lower) / (2 * usual))
        holds = (fits.ci_lower <= design.effect) & (design.effect <= fits.ci_upper)
        sides = fits.ci_lower_onesided <= design.effect, design.effect <= fits.ci_upper_onesided
        found.append([np.mean(error <= usual), holds.mean(), np.mean(sides, 1).min(), -lengthening])
    return abs(np.min(found, 0))


def main(replications=4000):
    for title, designs in [("Designed on", DESIGNED_ON), ("Further designs", FURTHER)]:
        rows = []
        for design in designs:
            *coverages, ratio = measure(design, replications)
            rows.append(
                [design.name, *(f"{100 * share:.1f}" for share in coverages), f"{ratio:.2f}"]
            )
        table([title, "Usual", "Corrected", "Corrected, one-sided", "Length ratio"], rows)


if __name__ == "__main__":
    main()
