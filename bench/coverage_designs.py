"""Coverage of differences, boundaries and conditional effects at a least favourable mean.

Run `python -m bench.coverage_designs [replications]`. Every replication draws new scores and
errors, `M` is the true bound, and the variances are estimated.
"""

import math
import sys
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxrd import honest_boundary, honest_conditional, honest_difference

ROWS, M = 5000, 2.0
BORDER = np.array([[0, 0.6], [0, 0.3], [0, 0], [0.3, 0], [0.6, 0]])


class Outcome(NamedTuple):
    coverage: float
    length: float
    bias_share: float  # the mean error, as a share of the mean bound on the bias


def _summarise(result, truth, band=False):
    lower, upper = (
        (result.band_lower, result.band_upper) if band else (result.ci_lower, result.ci_upper)
    )
    holds = np.all((lower <= truth) & (truth <= upper))
    return holds, *map(np.mean, (upper - lower, result.estimate - truth, result.max_bias))


def difference(random, clusters=0, sign=1, clustered=True, **options):
    """Each cluster has its own effect, which its two groups share (`sign` 1) or have opposite."""
    x, group = random.uniform(-1, 1, ROWS), np.arange(ROWS) % 2
    y = (1 - 2 * group) * np.sign(x) * M * x**2 / 2 + random.normal(size=ROWS)
    if clusters:
        cluster = random.integers(0, clusters, ROWS)
        y += (x >= 0) * sign**group * random.normal(size=clusters)[cluster]
        options["cluster"] = cluster if clustered else None
    return _summarise(honest_difference(y, x, by=group, M=M, **options), 0)


def _least_favourable(x, treated, point, taylor, fit):
    """A mean with no effect anywhere on the line `x[0] = 0`, or for the Taylor class at `point`.

    The Taylor one takes the sign of each row's weight in a fit that knows the variance, and so
    all but attains the bound. The Hölder one curves across the border, opposite ways on its sides.
    """
    if not taylor:
        return np.where(treated, -1, 1) * M * x[:, 0] ** 2 / 2
    weights = fit(np.zeros(len(x)), sigma2=np.ones(len(x))).estimator_weights
    return np.sign(weights) * M * ((x - point) ** 2).sum(1) / 2


def one_point(random, conditional=False, clusters=0, smoothness="taylor", **options):
    x, point = random.uniform(-1, 1, (ROWS, 2)), np.array([0, 0.9 if conditional else 0.2])
    treated, options = x[:, 0] >= 0, {"M": M, "smoothness": smoothness} | options
    fit = partial(honest_boundary, x=x, treated=treated, at=point, average=True, **options)
    y = _least_favourable(x, treated, point, smoothness == "taylor", fit) + random.normal(size=ROWS)
    if clusters:
        options["cluster"] = random.integers(0, clusters, ROWS)
        y += treated * random.normal(size=clusters)[options["cluster"]]
    if conditional:
        given = {"given": 40 + 20 * x[:, 1], "at": 58, "scale": [1, 0.05]}
        return _summarise(honest_conditional(y, x[:, 0], **given, **options), 0)
    return _summarise(fit(y, **options), 0)


def adjusted_point(random, fuzzy=False, clusters=0, **options):
    """With two covariates, one of which curves with the scores, and an effect of 1.

    In a fuzzy design the treatment's mean errs against the outcome's, so their biases add.
    """
    x, point = random.uniform(-1, 1, (ROWS, 2)), np.array([0, 0.2])
    treated, z = x[:, 0] >= 0, random.normal(size=(ROWS, 2))
    z[:, 0] += 3 * x[:, 0] ** 2
    options |= {"M": M, "smoothness": "taylor", "covariates": z}
    fit = partial(honest_boundary, x=x, treated=treated, at=point, average=True, **options)
    worst = _least_favourable(x, treated, point, True, fit)
    y, taken = worst + z @ [2, -1] + random.normal(size=ROWS), treated
    if fuzzy:
        taken = random.uniform(size=ROWS) < 0.15 + 0.7 * treated - worst / 20
        y += worst / 20  # which undoes what the treatment adds to the outcome's curvature
        options.update(treatment=taken, M=(M, M / 20))
    if clusters:
        options["cluster"] = random.integers(0, clusters, ROWS)
        y += treated * random.normal(size=clusters)[options["cluster"]]
    return _summarise(fit(y + taken, **options), 1)


def corner(random, average=False):
    """The groups' means are bowls that open opposite ways, so the effect varies."""
    x = random.uniform(-1, 1, (ROWS, 2))
    treated = (x < 0).any(1)
    y = np.where(treated, -1, 1) * M * (x**2).sum(1) / 2 + random.normal(size=ROWS)
    truth = -M * (BORDER**2).sum(1)
    result = honest_boundary(y, x, treated=treated, at=BORDER, M=M, average=average)
    return _summarise(result, truth.mean() if average else truth, band=not average)


DESIGNS = {
    "Difference, independent rows": difference,
    "Difference, 100 spanning clusters, shared effects": partial(difference, clusters=100),
    "Difference, 100 spanning clusters, opposite effects": partial(
        difference, clusters=100, sign=-1
    ),
    "The same, ignoring the clusters": partial(difference, clusters=100, sign=-1, clustered=False),
    "Difference, 10 spanning clusters, opposite effects": partial(difference, clusters=10, sign=-1),
    "The same, with `small_sample`": partial(difference, clusters=10, sign=-1, small_sample=True),
    "Border, one point": one_point,
    "Border, one point, 100 clusters": partial(one_point, clusters=100),
    "Border, one point, Hölder class": partial(one_point, smoothness="holder"),
    "Conditional effect, near the covariate's limit": partial(one_point, conditional=True),
    "Border, two covariates": adjusted_point,
    "Border, two covariates, fuzzy": partial(adjusted_point, fuzzy=True),
    "Border, two covariates, 10 clusters": partial(adjusted_point, clusters=10),
    "The same border, with `small_sample`": partial(adjusted_point, clusters=10, small_sample=True),
}
# These fit five points, and get a fifth of the replications.
DEARER = {
    "Border with a corner, band over 5 points": corner,
    "Border with a corner, mean of 5 points": partial(corner, average=True),
}


def measure(design, replications):
    random = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        holds, length, error, bound = np.mean([design(random) for _ in range(replications)], 0)
    return Outcome(holds, length, abs(error) / bound)


def rows(replications):
    """The cells of each line of the table."""
    for name, design in (DESIGNS | DEARER).items():
        count = math.ceil(replications / 5) if name in DEARER else replications
        found = measure(design, count)
        error = math.sqrt(found.coverage * (1 - found.coverage) / count)
        coverage = f"{100 * found.coverage:.1f} ± {100 * error:.1f}"
        yield [name, f"{count:,}", coverage, f"{found.length:.3f}", f"{found.bias_share:.2f}"]


def main(replications=500):
    header = ["Design", "Samples", "Coverage (%)", "Length", "Bias / bound"]
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows(replications):
        print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
