"""What the warnings about a score find, and their false alarms: python -m bench.traps [draws].

It reads only the warnings' words, so that it runs on any release.
"""

import importlib.metadata
import sys
import warnings

import causaldata
import numpy as np
import pandas as pd

import jaxrd
from bench.density import NULLS, moved
from bench.harness import table

SHOCKS, DATES = "share a shock", "looks like dates"
DENSITY = ("or has holes", "from bin to bin", "almost no power")


def call(function, *arguments, **options):
    """The result, and the words of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, " ".join(str(warning.message) for warning in caught)


def percentages(trial, draws):
    random = np.random.default_rng(0)
    return [f"{100 * share:.1f}" for share in np.mean([trial(random) for _ in range(draws)], 0)]


def _holds(fit, effect=0.5):
    return fit.ci_lower < effect < fit.ci_upper


def _shocked(units, size, share, is_lattice=False):
    def trial(random):
        unit = random.integers(0, units, units * size)
        x = (np.linspace(-1, 1, units) if is_lattice else random.uniform(-1, 1, units))[unit]
        y = x + 0.5 * (x >= 0) + random.normal(0, share**0.5, units)[unit]
        y += random.normal(0, (1 - share) ** 0.5, len(x))
        fit, said = call(jaxrd.honest, y, x, M=1)
        clustered = call(jaxrd.honest, y, x, M=1, cluster=unit, small_sample=True)[0]
        warned = "cluster=" in said
        return _holds(fit), warned, not (warned or _holds(fit)), _holds(clustered)

    return trial


def _coded_dates(random):
    day = random.integers(-120, 120, 6000)
    date = pd.Timestamp("2020-07-01") + pd.to_timedelta(day, "D")
    y = day / 100 + 0.5 * (day >= 0) + random.normal(0, 0.5, 6000)
    x = np.asarray(date.year * 10000 + date.month * 100 + date.day)
    fit, said = call(jaxrd.honest, y, x, cutoff=20200701)
    mended = call(jaxrd.honest, y, date, cutoff="2020-07-01")[0]
    return _holds(fit), DATES in said, not (DATES in said or _holds(fit)), _holds(mended)


MISLEADING = {
    "150 villages of 40 rows, 26% of the variance shared": _shocked(150, 40, 0.26),
    "1,000 villages of 5 rows, 30% shared": _shocked(1000, 5, 0.3),
    "120 days of 200 rows, 2% shared": _shocked(120, 200, 0.02, True),
    "120 days of 50 rows, 2% shared": _shocked(120, 50, 0.02, True),
    "24 months of 500 rows, 5% shared": _shocked(24, 500, 0.05, True),
    "Dates stored as 20200701": _coded_dates,
}


def _marks(random, n):
    return random.binomial(20, random.beta(6, 4, n)) - 12.0


def _sorted_marks(share):
    def draw(random, n):
        x = _marks(random, n)
        return np.where((x >= -2) & (x < 0) & (random.random(n) < share), x + 2, x)

    return draw


def _fives(random, n):
    x = np.rint(random.normal(50, 15, n))
    return np.where(random.random(n) < 0.1, 5 * np.rint(x / 5), x) - 55


def _business_days(random, n):
    days = np.arange(-92, 92)
    return random.choice(days[days % 7 < 5], n)


def _busy_days(random, n):
    busy = random.lognormal(0, 0.2, 200)
    return random.choice(np.arange(-100, 100), n, p=busy / busy.sum())


ROUGH = {
    "No sorting; a tenth round to fives, n = 5,000": (_fives, 5000),
    "The same, n = 20,000": (_fives, 20_000),
    "No sorting; business days, n = 1,500": (_business_days, 1500),
    "No sorting; days whose volume varies by 20%, n = 20,000": (_busy_days, 20_000),
    "20 marks, 80% within two move up, n = 100,000": (_sorted_marks(0.8), 100_000),
    "The same, n = 2,000": (_sorted_marks(0.8), 2000),
    "20 marks, 20% within two move up, n = 20,000": (_sorted_marks(0.2), 20_000),
    "40 marks, 20% within two move up, n = 20,000": (
        moved(NULLS["Test score out of 40"], 2.5, 0.2),
        20_000,
    ),
}


def _density(draw, n):
    def trial(random):
        test, said = call(jaxrd.density_test, draw(random, n))
        rejects = test.p_value < 0.05
        return rejects, bool(said), rejects and not said, not (rejects or said)

    return trial


MEANS = (
    lambda x: x,
    lambda x: 3 * np.sin(5 * x),
    lambda x: np.exp(3 * x),
    lambda x: np.abs(x - 0.4),
    lambda x: 1.0 * (x > -0.5),
)
OUTCOMES = {
    "normal errors": lambda random, mean: mean + random.normal(size=len(mean)),
    "almost no noise": lambda random, mean: mean + random.normal(0, 0.01, len(mean)),
    "lognormal errors": lambda random, mean: mean + random.lognormal(0, 1.5, len(mean)),
    "uneven noise": lambda random, mean: random.normal(mean, 0.1 + np.abs(mean)),
    "rare events": lambda random, mean: random.random(len(mean)) < 0.02 + 0.002 * mean,
}


def _clean_fit(outcome):
    def trial(random):
        values, n = random.choice([10, 20, 50, 300]), random.choice([500, 3000, 20_000])
        k = np.floor(values * (2 * random.beta(*random.choice([1, 2, 3], 2), n) - 1))
        y = outcome(random, MEANS[random.integers(len(MEANS))](k / values) + (k >= 0))
        origin = random.choice([0, 130, 1230, 2000, 20_000, 201_000])
        said = call(jaxrd.honest, y, k + origin, cutoff=origin, M=0, h=np.inf, se="ehw")[1]
        return [SHOCKS in said or DATES in said]

    return trial


def _clean_border(random):
    n, places = random.choice([1000, 5000]), random.uniform(-1, 1, (300, 2))
    x = (
        places[random.integers(0, 300, n)]
        if random.random() < 0.5
        else random.uniform(-1, 1, (n, 2))
    )
    x = x.round(random.choice([1, 2]))
    y = np.sin(3 * x[:, 0]) * np.exp(x[:, 1]) + random.normal(0, random.choice([0.1, 1]), n)
    options = {"treated": x[:, 0] >= 0, "at": [(0, 0)], "M": 1, "kernel": "triangular", "h": 1}
    return [SHOCKS in call(jaxrd.honest_boundary, y, x, **options)[1]]


def _clean_density(random):
    draws = [*NULLS.values(), _marks, lambda random, n: random.poisson(30, n) - 27]
    x = draws[random.integers(len(draws))](random, random.choice([500, 2000, 20_000, 100_000]))
    said = call(jaxrd.density_test, x)[1]
    return [any(words in said for words in DENSITY)]


CLEAN = {
    **{f"Discrete scores, {name}": _clean_fit(outcome) for name, outcome in OUTCOMES.items()},
    "Two discrete scores": _clean_border,
    "The density test, smooth densities": _clean_density,
}


def real_data():
    """Each data set with its outcomes, score and cutoff."""

    def read(package, name):
        path = importlib.metadata.distribution(package).locate_file(f"{package}/data/{name}.csv")
        return pd.read_csv(path)

    transfers, mortgages = (
        module.load_pandas().data for module in (causaldata.gov_transfers, causaldata.mortgages)
    )
    return {
        "gov_transfers": (transfers, "Income_Centered", 0),
        "mortgages": (mortgages, "qob_minus_kw", 0),
        "lee08": (read("rdhonest", "lee08"), "margin", 0),
        "cghs": (read("rdhonest", "cghs"), "yearat14", 1947),
        "headst": (read("rdhonest", "headst"), "povrate", 0),
        "rcp": (read("rdhonest", "rcp"), "elig_year", 0),
        "rebp": (read("rdhonest", "rebp"), "age", 50),
        "senate": (read("rdrobust", "rdrobust_RDsenate"), "margin", 0),
    }


def _real_rows():
    for name, (data, x, cutoff) in real_data().items():
        columns = data.select_dtypes(["number", "bool"]).columns.drop(x)
        said = {y: call(jaxrd.binned_means, y, x, data=data, cutoff=cutoff)[1] for y in columns}
        warned = [y for y in columns if SHOCKS in said[y] or DATES in said[y]]
        density = call(jaxrd.density_test, x, data=data, cutoff=cutoff)[1]
        found = [words for words in DENSITY if words in density]
        yield [name, str(len(columns)), ", ".join(warned) or "none", ", ".join(found) or "none"]


def main(draws=200):
    table(
        ["Data", "Covers", "Warns", "Misses in silence", "Covers with the remedy"],
        [[name, *percentages(trial, draws)] for name, trial in MISLEADING.items()],
    )
    table(
        ["Score", "Rejects", "Warns", "Rejects in silence", "Neither"],
        [[name, *percentages(_density(*design), draws)] for name, design in ROUGH.items()],
    )
    table(
        ["Clean data", "False alarms"],
        [[name, *percentages(trial, 5 * draws)] for name, trial in CLEAN.items()],
    )
    table(["Data set", "Columns", "Columns warned of", "Density warning"], list(_real_rows()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
