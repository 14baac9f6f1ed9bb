"""Coverage and length of nominal 95% intervals in simulated designs. See docs/coverage.md.

Every replication draws a new score and new errors. Replications are stacked and fitted as the
groups of `honest_batch`. All methods see the same samples; `rdrobust` sees the first of them.
"""

import contextlib
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import jaxrd

LEVEL = 0.95
ROWS = 500
CHUNK = 1000  # replications in memory at once
CURVATURE, NOISE = 4.0, 0.5
BEND, BEND_CURVATURE = 0.1, 100.0


class Sample(NamedTuple):
    y: np.ndarray
    x: np.ndarray
    mean: np.ndarray
    sigma2: np.ndarray
    effect: float
    M: float


def published(name, sd, rows, seed):
    drawn = jaxrd.datasets.simulate(name, rows, seed=seed)
    return Sample(drawn.y, drawn.x, drawn.mean, np.full(rows, sd**2), drawn.effect, drawn.M)


def least_favourable(x):
    """Curves opposite ways on the two sides, which attains the bias bound at every bandwidth."""
    return np.sign(x) * x**2 / 2


def bend(x):
    """Curves only next to the cutoff, where a global polynomial cannot see it."""
    return np.sign(x) * (np.maximum(BEND - np.abs(x), 0) ** 2 - BEND**2) / 2


def normal(random, x):
    return random.standard_normal(len(x))


def lognormal(random, x):
    return (random.lognormal(size=len(x)) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))


def opposed_lognormal(random, x):
    """At equal scales, the same skew on both sides cancels. Opposite skews add up."""
    return np.sign(x) * lognormal(random, x)


def peaked(x):
    return np.where(x < 0, 0.5, 1.0) * (0.25 + np.exp(-5 * np.abs(x)))


def constructed(
    rows, seed, *, shape=least_favourable, M=CURVATURE, errors=normal, sd=None, support=None
):
    """A uniform score and no effect. `shape` has a second derivative of at most 1."""
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1, rows)
    if support:
        x = (np.floor(x * support) + 0.5) / support
    mean, spread = M * shape(x), sd(x) if sd else np.full(rows, NOISE)
    return Sample(mean + spread * errors(random, x), x, mean, spread**2, 0.0, M)


DESIGNS: dict[str, Callable[[int, int], Sample]] = {
    "IK Lee": partial(published, "lee", 0.1356),
    "IK quadratic": partial(published, "quadratic", 0.1356),
    "KK linear": partial(published, "linear", 0.5),
    "KK spline": partial(published, "spline", 0.5),
    "KK cubic": partial(published, "cubic", 0.5),
    "KK cube root": partial(published, "cube_root", 0.5),
    "Least favourable": constructed,
    "Heteroskedastic": partial(constructed, sd=peaked),
    "Skewed": partial(constructed, errors=lognormal),
    "Opposite skews": partial(constructed, errors=opposed_lognormal),
    "Discrete": partial(constructed, support=10),
    "Hidden bend": partial(constructed, shape=bend, M=BEND_CURVATURE),
}


class Intervals(NamedTuple):
    """One entry a replication, with the limits measured from the true effect. NaN: no fit."""

    lower: np.ndarray
    upper: np.ndarray
    h: np.ndarray
    M: np.ndarray
    leverage: np.ndarray

    @property
    def coverage(self):
        return np.mean((self.lower <= 0) & (self.upper >= 0))

    @property
    def mc_error(self):
        return np.sqrt(self.coverage * (1 - self.coverage) / len(self.lower))

    @property
    def failures(self):
        return int(np.isnan(self.lower).sum())

    @property
    def undercovers(self):
        return self.coverage < LEVEL - 2 * np.sqrt(LEVEL * (1 - LEVEL) / len(self.lower))


def fit(sample, rows, **options):
    replication = np.arange(len(sample.y)) // rows
    backend = "jax" if replication[-1] + 1 == CHUNK else "auto"  # a full chunk is one of many
    # Failed fits and high leverage are tabulated instead.
    with warnings.catch_warnings(action="ignore", category=jaxrd.JaxrdWarning):
        return jaxrd.honest_batch(
            sample.y, sample.x, by=replication, progress=False, backend=backend, **options
        )


def honest(sample, rows, **options):
    table = fit(sample, rows, **options)
    limits = table.ci_lower - sample.effect, table.ci_upper - sample.effect
    return Intervals(*limits, table.h_right, table.M, table.leverage)


def true_bound(sample, rows, **options):
    return honest(sample, rows, M=sample.M, **options)


def one_by_one(sample, rows):
    return zip(sample.y.reshape(-1, rows), sample.x.reshape(-1, rows), strict=True)


def conventional(sample, rows):
    """Estimate ± 1.96 standard errors at the bandwidth of Imbens and Kalyanaraman (2012)."""
    h = np.full(len(sample.y) // rows, np.nan)
    for i, (y, x) in enumerate(one_by_one(sample, rows)):
        with contextlib.suppress(jaxrd.InputError):  # counted as a failure
            h[i] = jaxrd.bandwidth(y, x, method="ik").h
    # A batch takes one bandwidth, so measure each replication's score in units of its own.
    rescaled = sample._replace(x=sample.x / np.repeat(h, rows))
    return honest(rescaled, rows, M=0, h=1)._replace(h=h)


def robust(sample, rows):
    """The robust bias-corrected interval of `rdrobust`, with every option at its default."""
    from rdrobust import rdrobust

    found = np.full((len(sample.y) // rows, len(Intervals._fields)), np.nan)
    for i, (y, x) in enumerate(one_by_one(sample, rows)):
        # It prints a notice for each discrete sample.
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            try:
                peer = rdrobust(y, x)
            except (ValueError, ArithmeticError):  # counted as a failure
                continue
        found[i, :3] = *(peer.ci.loc["Robust"] - sample.effect), peer.bws.loc["h", "right"]
    return Intervals(*found.T)


def samples(design, replications, rows):
    for seed, start in enumerate(range(0, replications, CHUNK)):
        yield DESIGNS[design](rows * min(CHUNK, replications - start), seed)


def replicate(design, method, replications, rows=ROWS):
    parts = [method(sample, rows) for sample in samples(design, replications, rows)]
    return Intervals(*map(np.concatenate, zip(*parts, strict=True)))


def compare(design, replications, rdrobust_replications):
    found = {
        "Honest, true M": replicate(design, true_bound, replications),
        "With small_sample": replicate(
            design, partial(true_bound, small_sample=True), replications
        ),
        "Honest, rule of thumb": replicate(design, honest, replications),
        "Conventional": replicate(design, conventional, replications),
    }
    if rdrobust_replications:
        found["rdrobust"] = replicate(design, robust, rdrobust_replications)
    return found


def print_table(title, results, cell):
    header = ["Design", *next(iter(results.values()))]
    print(f"### {title}\n\n| {' | '.join(header)} |\n|---|{'---:|' * (len(header) - 1)}")
    for design, row in results.items():
        print(f"| {' | '.join([design, *map(cell, row.values())])} |")
    print()


def coverage_cell(found):
    cell = f"{100 * found.coverage:.1f}"
    cell = f"**{cell}**" if found.undercovers else cell
    failures = f", {found.failures} not fitted" if found.failures else ""
    return f"{cell} ({100 * found.mc_error:.1f}){failures}"


def length_cell(found):
    return f"{np.nanmedian(found.upper - found.lower):.3f} ({np.nanmedian(found.h):.2f})"


def diagnostics(row):
    true, guessed = row["Honest, true M"], row["Honest, rule of thumb"]
    return {
        "True M": f"{np.nanmedian(true.M):g}",
        "Median rule of thumb": f"{np.nanmedian(guessed.M):.1f}",
        "Rule of thumb below true M, %": f"{100 * np.mean(guessed.M < true.M):.0f}",
        "Leverage warning at true M, %": f"{100 * np.mean(true.leverage > 0.1):.0f}",
    }


def main(replications=10_000, rdrobust_replications=1000, designs=tuple(DESIGNS)):
    results = {design: compare(design, replications, rdrobust_replications) for design in designs}
    print(f"n = {ROWS}; {replications:,} replications, {rdrobust_replications:,} for rdrobust.\n")
    print_table("Coverage, % (Monte Carlo error)", results, coverage_cell)
    print_table("Median length (median bandwidth)", results, length_cell)
    print_table("Bounds and warnings", {d: diagnostics(row) for d, row in results.items()}, str)


if __name__ == "__main__":
    main()
