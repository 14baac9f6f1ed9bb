"""Coverage and length of `M="near"`, the default rule and `rdrobust`. See docs/coverage.md.

Run `python -m bench.bound_rules [replications]`. All three see the same samples.
"""

import sys
import warnings
import zlib
from functools import partial
from typing import NamedTuple

import numpy as np

import jaxrd
from bench import bound_designs, coverage_study

ROWS_AT_ONCE = 500_000
ROWS = 2000  # of the designs below
LARGE = 5000  # designs with more rows get half the replications
PEER_NAMES = {"treatment": "fuzzy", "covariates": "covs", "survey_weights": "weights"}


class Draw(NamedTuple):
    y: np.ndarray
    x: np.ndarray
    effect: float
    options: dict  # further columns, by their names in `honest`


def plain(design, random):
    return Draw(*design.draw(random), design.effect, {})


def of_coverage_study(name, random):
    sample = coverage_study.DESIGNS[name](coverage_study.ROWS, int(random.integers(2**31)))
    return Draw(sample.y, sample.x, sample.effect, {})


def mean(x):
    """The least favourable one for `M = 4`, with an effect of 0."""
    return 4 * coverage_study.least_favourable(x)


def clustered(random, clusters, share_scores=False):
    """Half the variance is a cluster's: at its one score, as in a panel, or on each side."""
    cluster = random.integers(0, clusters, ROWS)
    x = random.uniform(-1, 1, ROWS)[cluster if share_scores else slice(None)]
    shocks = random.normal(size=(clusters, 2))[cluster, (x >= 0).astype(int)]
    y = mean(x) + (shocks + random.normal(size=ROWS)) / np.sqrt(8)
    return Draw(y, x, 0.0, {"cluster": cluster})


def cell_means(random, cells):
    x, size = random.uniform(-1, 1, cells), np.ceil(random.lognormal(2, 1, cells))
    return Draw(mean(x) + random.normal(size=cells) / np.sqrt(size), x, 0.0, {"weights": size})


def survey(random):
    """One stratum is a fifth of the population but half of the sample, and has its own effect."""
    x, is_rare = random.uniform(-1, 1, ROWS), random.random(ROWS) < 0.5
    y = mean(x) + (x >= 0) * is_rare + random.normal(0, 0.5, ROWS)
    return Draw(y, x, 0.2, {"survey_weights": np.where(is_rare, 1.0, 4.0)})


def fuzzy(random, jump):
    """The rate of take-up curves too, and those who take the treatment have lower errors."""
    x, resistance = random.uniform(-1, 1, ROWS), random.random(ROWS)
    rate = 0.5 + jump * np.sign(x) / 2 - mean(x) / 8
    taken = (resistance < rate).astype(float)
    y = mean(x) + taken + resistance + random.normal(0, 0.4, ROWS)
    return Draw(y, x, 1.0, {"treatment": taken})


def adjusted(random):
    """One covariate's own mean bends, so the raw outcome's curvature is not the one to bound."""
    x, z = random.uniform(-1, 1, ROWS), random.normal(size=(ROWS, 3))
    z[:, 0] -= mean(x)
    return Draw(mean(x) + z @ [1, 0.5, 0] + random.normal(0, 0.5, ROWS), x, 0.0, {"covariates": z})


def discrete(random, values):
    x = (random.integers(-values, values, ROWS) + 0.5) / values
    return Draw(mean(x) + random.normal(0, 0.5, ROWS), x, 0.0, {})


_REPEATED = ("IK Lee", "IK quadratic", "Hidden bend")  # `bound_designs` has their like
TABLES = {
    "Tuned on": {name: partial(plain, d) for name, d in bound_designs.TUNED_ON.items()},
    "Not tuned on": {
        name: partial(of_coverage_study, name)
        for name in coverage_study.DESIGNS
        if name not in _REPEATED
    },
    "Hooks": {name: partial(plain, d) for name, d in bound_designs.HOOKS.items()},
    "Extensions": {
        "50 clusters that span the score": partial(clustered, clusters=50),
        "Panel of 400 units": partial(clustered, clusters=400, share_scores=True),
        "Panel of 100 units": partial(clustered, clusters=100, share_scores=True),
        "300 cell means, `weights`": partial(cell_means, cells=300),
        "`survey_weights`": survey,
        "Fuzzy, jump 0.7": partial(fuzzy, jump=0.7),
        "Fuzzy, jump 0.4": partial(fuzzy, jump=0.4),
        "Three covariates": adjusted,
        "6 values a side": partial(discrete, values=6),
        "3 values a side": partial(discrete, values=3),
    },
}


def stacked(draws):
    """`y`, `x` and the further columns, each with a first axis of replications."""
    y, x, _, options = zip(*draws, strict=True)
    return np.array(y), np.array(x), {k: np.array([o[k] for o in options]) for k in options[0]}


def by_rule(M, y, x, options):
    """(2, replications): the limits, which are NaN if there is no fit."""
    columns = {name: np.concatenate(values) for name, values in options.items()}
    by = np.arange(len(y)).repeat(y.shape[1])
    with warnings.catch_warnings(action="ignore", category=jaxrd.JaxrdWarning):
        table = jaxrd.honest_batch(
            y.ravel(), x.ravel(), by=by, M=M, progress=False, backend="numpy", **columns
        )
    return np.array([table.ci_lower, table.ci_upper])


def by_peer(y, x, options):
    """The robust bias-corrected interval, with every option at its default."""
    from rdrobust_rust import rdrobust_batch

    columns = {PEER_NAMES.get(name, name): v.astype(float) for name, v in options.items()}
    try:
        return np.array([fit["ci"][2] for fit in rdrobust_batch(y, x, **columns)]).T
    except (ValueError, RuntimeError):  # one failure spoils a batch
        if len(y) == 1:
            return np.full((2, 1), np.nan)
    halves = slice(len(y) // 2), slice(len(y) // 2, None)
    return np.hstack([by_peer(y[k], x[k], {n: v[k] for n, v in options.items()}) for k in halves])


METHODS = {"Near": partial(by_rule, "near"), "Default": partial(by_rule, None), "rdrobust": by_peer}


def measure(name, design, replications, methods=METHODS):
    """For each method the coverage in percent, the median length and the share not fitted."""
    random = np.random.default_rng(zlib.crc32(name.encode()))
    first, found = design(random), []
    count = replications // (2 if len(first.x) > LARGE else 1)
    step = ROWS_AT_ONCE // len(first.x)
    for start in range(0, count, step):
        sample = stacked([design(random) for _ in range(min(step, count - start))])
        found.append([method(*sample) for method in methods.values()])
    lower, upper = np.concatenate(found, -1).swapaxes(0, 1) - first.effect
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # if none was fitted
        length = np.nanmedian(upper - lower, 1)
    return np.c_[100 * np.mean((lower <= 0) & (upper >= 0), 1), length, np.isnan(lower).mean(1)]


def cell(coverage, length, failed):
    if failed == 1:
        return "No fit"
    return f"{coverage:.1f} ({length:#.3g})" + (f", {failed:.1%} not fitted" if failed else "")


def main(replications=1000, tables=tuple(TABLES)):
    for title in tables:
        print(f"### {title}\n\n| Design | {' | '.join(METHODS)} |\n|---|{'--:|' * len(METHODS)}")
        found = []
        for name, design in TABLES[title].items():
            found.append(measure(name, design, replications))
            print(f"| {name} | {' | '.join(cell(*row) for row in found[-1])} |", flush=True)
        coverage, length, _ = np.array([rows for rows in found if rows[:, 2].max() < 0.1]).T
        ratios = np.exp(np.log(length / length[-1]).mean(1))
        summary = map("{:.1f}; {:.1f}; {:.2f}".format, coverage.min(1), coverage.mean(1), ratios)
        print(f"| Lowest; mean; length over rdrobust's | {' | '.join(summary)} |\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
