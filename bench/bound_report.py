"""`examine_bound`: its time on 10,000 rows, and how often trimming moves M on clean data."""

import functools
import warnings

import numpy as np

import jaxrd
from bench.harness import duration, in_new_process, table, timed

ROWS, SAMPLES = 10_000, 200
DESIGNS = {
    "Default": {},
    "Weighted": {"survey_weights": "weight"},
    "Clustered": {"cluster": "school"},
    "Fuzzy": {"treatment": "took"},
    "Two covariates": {"covariates": ["z", "earlier"]},
    "The last three at once": {
        "cluster": "school",
        "treatment": "took",
        "covariates": ["z", "earlier"],
    },
}


def first_call(design):
    """The seconds for the report with one benchmark, and then for its page. Imports aside."""
    import matplotlib.figure  # noqa: F401

    warnings.simplefilter("ignore", jaxrd.JaxrdWarning)
    random = np.random.default_rng(0)
    x, (z, earlier, noise) = random.uniform(-1, 1, ROWS), random.normal(size=(3, ROWS))
    took = 1.0 * (random.uniform(size=ROWS) < 0.1 + 0.8 * (x >= 0))
    data = {"y": x + x * x + took + z + noise, "x": x, "z": z, "earlier": earlier, "took": took}
    data |= {"school": random.integers(0, 100, ROWS), "weight": random.uniform(1, 3, ROWS)}
    call = functools.partial(jaxrd.examine_bound, data=data, benchmarks=["earlier"])
    seconds, report = timed(lambda: call("y", "x", **DESIGNS[design]))
    return seconds, timed(report.to_html)[0]


def timings():
    rows = [[design, *map(duration, in_new_process(first_call, design)[0])] for design in DESIGNS]
    table(["Design", "The report", "`to_html()`"], rows)


def swings():
    """The share of samples in which M has doubled or halved by each step of trimming."""
    moved = []
    for seed in range(SAMPLES):
        sample = jaxrd.datasets.simulate("quadratic", 2000, seed=seed)
        with warnings.catch_warnings(action="ignore", category=jaxrd.JaxrdWarning):
            report = jaxrd.examine_bound(sample.y, sample.x, h=0.3)  # which leaves M as it is
        moved.append(abs(np.log2(report.trimming.M / report.fit.M)) > 1)
    shares = np.maximum.accumulate(moved, axis=1).mean(0)
    table(list(report.trimming.group), [[f"{share:.1%}" for share in shares]])


def main():
    timings()
    swings()
