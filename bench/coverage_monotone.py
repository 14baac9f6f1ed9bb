"""The coverage study's monotone designs, for `monotone` and `monotone_adaptive`.

Run `python -m bench.coverage_monotone [replications]`. Every mean rises with a slope of at most 1.
"""

import sys
import warnings
from functools import partial

import numpy as np

import jaxrd
from bench import coverage_study as study

C, C_RANGE = 1.0, (0.2, 1.0)


def steepest(x):
    """Rises towards the cutoff and away from it as fast as it may: the largest upward bias."""
    return x


def flat(x):
    """No weighted mean is biased upwards at all, so the centred estimate errs most downwards."""
    return 0 * x


DESIGNS = {name: design for name, design in study.DESIGNS.items() if name.startswith("KK")} | {
    "Flat": partial(study.constructed, shape=flat, M=C),
    "Heteroskedastic": partial(study.constructed, shape=steepest, M=C, sd=study.peaked),
    "Opposite skews": partial(
        study.constructed, shape=steepest, M=C, errors=study.opposed_lognormal
    ),
    "Discrete": partial(study.constructed, shape=steepest, M=C, support=10),
}
# The adaptive limit takes ten times as long, so it gets these designs and fewer replications.
ADAPTIVE, ADAPTIVE_SHARE = ("KK linear", "KK spline", "Flat", "Heteroskedastic"), 0.3


def two_sided(y, x, effect):
    fit = jaxrd.monotone(y, x, C=C)
    return fit.ci_lower <= effect <= fit.ci_upper, fit.ci_upper - fit.ci_lower


def adaptive(y, x, effect):
    """The upper limit, which needs no bound on the slope."""
    limit = jaxrd.monotone_adaptive(y, x, C_range=C_RANGE, side="upper").bound
    return effect <= limit, limit - effect


def cell(design, method, replications):
    """The coverage, and the median length or distance from the effect."""
    sample = DESIGNS[design](study.ROWS * replications, 0)
    with warnings.catch_warnings(action="ignore", category=jaxrd.JaxrdWarning):
        found = [method(y, x, sample.effect) for y, x in study.one_by_one(sample, study.ROWS)]
    holds, sizes = np.transpose(found)
    return f"{100 * holds.mean():.1f} ({np.median(sizes):.2f})"


def main(replications=1000):
    print("| Design | `monotone` | `monotone_adaptive` |\n|---|--:|--:|")
    fewer = round(ADAPTIVE_SHARE * replications)
    for design in DESIGNS:
        limit = cell(design, adaptive, fewer) if design in ADAPTIVE else "not run"
        print(f"| {design} | {cell(design, two_sided, replications)} | {limit} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
