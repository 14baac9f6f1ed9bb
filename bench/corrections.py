"""Coverage with survey weights, unequal clusters, bands and strong selection; and false alarms.

Run `python -m bench.corrections [part ...]`. `M` is always a true bound.
"""

import itertools
import sys
import warnings

import numpy as np
from scipy import stats

import jaxrd
from bench import traps
from bench.harness import table


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=jaxrd.JaxrdWarning):
        return function(*arguments, **options)


def warned(words, function, *arguments, **options):
    """The result, and those of its warnings that hold `words`."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **options)
    return result, [str(w.message) for w in caught if words in str(w.message)]


def holds(fit, effect=0):
    return (fit.ci_lower <= effect) & (effect <= fit.ci_upper)


def percent(flags):
    return f"{100 * np.mean(flags):.1f}"


def surveys(rows=2000):
    def oversampled(u, e):
        return np.where(u < 0.3, 10 + 5 * e, e), np.where(u < 0.3, 1.0, 20)

    def undersampled(u, e):
        return np.where(u < 0.2, 3 * e, e), np.where(u < 0.2, 8.0, 1)

    def border(y, x, **options):
        point = {"at": (0, 0), "average": True, "kernel": "triangular", "h": 1}
        return jaxrd.honest_boundary(y, x, treated=x[:, 0] >= 0, M=0, **point, **options)

    designs = {
        "honest": (400, lambda y, x, **more: jaxrd.honest(y, x[:, 0], M=0, h=0.5, **more)),
        "monotone": (200, lambda y, x, **more: jaxrd.monotone(y, x[:, 0], C=0, **more)),
        "honest_boundary": (200, border),
    }
    found = []
    for draw in (oversampled, undersampled):
        for name, (replications, design) in designs.items():
            random, fits = np.random.default_rng(0), []
            for _ in range(replications):
                y, weights = draw(random.random(rows), random.normal(size=rows))
                x = random.uniform(-1, 1, (rows, 2))
                fit = quietly(design, y, x, survey_weights=weights)
                fits.append((holds(fit), fit.estimate, fit.std_error))
            covered, estimates, errors = np.transpose(fits)
            ratio = np.sqrt(np.mean(errors**2)) / estimates.std()
            found.append([draw.__name__, name, percent(covered), f"{ratio:.2f}"])
    table(["Stratum", "Function", "Coverage", "Standard error over the true one"], found)


def clusters(designs=10, outcomes=100):
    found = []
    for count, inequality, noise in [(200, 1.5, 2), (50, 0.0, 1)]:
        random, covered = np.random.default_rng(0), []
        for _ in range(designs):
            sizes = np.maximum(1, np.rint(6 * random.lognormal(0, inequality, count))).astype(int)
            cluster = np.repeat(np.arange(count), sizes)
            x = random.uniform(-1, 1, count)[cluster]
            y = random.normal(size=(count, outcomes))[cluster]
            y += noise * random.normal(size=y.shape)
            options = {"M": 0, "h": 1.01, "small_sample": True, "backend": "numpy"}
            covered.append(holds(quietly(jaxrd.honest_batch, y, x, cluster=cluster, **options)))
        found.append([str(count), str(inequality), percent(covered)])
    table(["Clusters", "Sd of log size", "Coverage"], found)


def bands(replications=200):
    def groups(count, rows, **options):
        def fit(random):
            x = random.uniform(-1, 1, count * rows)
            y, by = x * abs(x) + random.normal(size=len(x)), np.arange(len(x)) % count
            return jaxrd.honest_batch(y, x, by=by, M=2, simultaneous=True, **options)

        return fit

    def outcomes(random):
        x = random.uniform(-1, 1, (2000, 1))
        y = x * abs(x) + random.normal(size=(2000, 1)) / 2 + random.normal(size=(2000, 5))
        return jaxrd.honest_batch(y, x[:, 0], M=2, simultaneous=True)

    def bandwidths(random):
        x = random.uniform(-1, 1, 1000)
        y = x * abs(x) + random.normal(size=1000)
        return jaxrd.bandwidth_band(y, x, M=2, h=np.geomspace(0.25, 1, 9))

    found = []
    for name, fit, count in [
        ("3 groups of 1,000 rows", groups(3, 1000), replications),
        ("5 outcomes", outcomes, replications),
        ("9 bandwidths", bandwidths, replications),
        ("100 groups of 200 rows", groups(100, 200, backend="numpy"), replications // 4),
    ]:
        random, results = np.random.default_rng(0), []
        for _ in range(count):
            band, said = warned("too noisy for the band", fit, random)
            ratio = band.max_bias / band.std_error
            bonferroni = 2 * band.std_error @ jaxrd.cv(ratio, 0.05 / len(band))
            covers = (band.band_lower <= 0).all() and (band.band_upper >= 0).all()
            length = (band.band_upper - band.band_lower).sum() / bonferroni
            results.append((covers, length, bool(said), "Warning" in band.summary()))
        covered, lengths, own, any_kind = np.transpose(results)
        found.append(
            [name, percent(covered), f"{lengths.mean():.3f}", *map(percent, (own, any_kind))]
        )
    table(["Band", "Coverage", "Over Bonferroni's", "The band's warning", "Any warning"], found)


def selection(replications=300):
    def kink(x, v, e):
        bend, rise = abs(x) ** 3 / 6, np.maximum(x, 0)
        options = {"treatment": rise - bend / 2 + 0.1 * v, "derivative": 1, "M": (3, 0.5)}
        return 2 * rise + 3 * bend - 0.08 * v + 0.06 * e, options

    def jump(size, correlation):
        def draw(x, v, e):
            took = 1.0 * (v < stats.norm.ppf(0.5 + size / 2) * np.sign(x))
            noise = correlation * v + np.sqrt(1 - correlation**2) * e
            return 2 * took + x * abs(x) + noise, {"treatment": took, "M": (2, 0.5)}

        return draw

    found = []
    jumps = {f"Jump {j}, selection {r}": jump(j, r) for j in (0.3, 0.5) for r in (0, 0.5)}
    for name, draw in {"Kink, strong selection": kink, **jumps}.items():
        random, results = np.random.default_rng(0), []
        for _ in range(replications):
            x = random.uniform(-1, 1, 2000)
            y, options = draw(x, *random.normal(size=(2, 2000)))
            fit, said = warned("", jaxrd.honest, y, x, **options)
            own = any("selection this strong" in words for words in said)
            results.append((holds(fit, 2), own, not (said or holds(fit, 2))))
        found.append([name, *map(percent, np.transpose(results))])
    table(["Fuzzy design", "Coverage", "Warned of selection", "Missed in silence"], found)


def conditional(replications=100):
    random, results = np.random.default_rng(0), []
    for _ in range(replications):
        x, (z, e) = random.uniform(-1, 1, 1000), random.normal(size=(2, 1000))
        options = {"given": z, "at": [0], "M": 1, "scale": [1, 0.001]}
        fit = quietly(jaxrd.honest_conditional, 2 * z + x * abs(x) / 2 + e, x, **options)
        results.append((holds(fit)[0], fit.estimate[0], fit.std_error[0]))
    covered, estimates, errors = np.transpose(results)
    row = [percent(covered), f"{errors.mean() / estimates.std():.2f}"]
    table(["Coverage", "Standard error over the true one"], [row])


def robustness(replications=150):
    found = []
    for effect in (2.0, 0.45):
        random, results = np.random.default_rng(0), []
        for _ in range(replications):
            x, noise = random.uniform(-1, 1, 2000), random.normal(size=(2000, 3))
            y = x + x * x / 2 + effect * (x >= 0) + noise[:, 0]
            report = quietly(jaxrd.robustness, y, x, M=2, balance=noise[:, 1:])
            concerns = report.to_dict()["concerns"].values()
            results.append((report.fit.p_value < 0.05, *map(bool, concerns)))
        found.append([str(effect), *map(percent, np.transpose(results))])
    table(["Effect", "Rejects 0", "Design in doubt", "Fragile"], found)


def take_up(replications=100):
    regions = {
        "Corner": lambda x, k: (x > 0).all(1),
        "Wavy border": lambda x, k: x[:, 1] > 0.3 * np.sin(12 * x[:, 0]),
        "Take-up, 20% defy": lambda x, k: (x[:, 0] > 0) ^ (k < 0.2),
    }
    found = []
    for (name, region), size in itertools.product(regions.items(), (1, 5)):
        random, unit, alarms = np.random.default_rng(0), np.arange(2000) // size, []
        for _ in range(replications):
            x, k = random.uniform(-1, 1, (2000, 2))[unit], random.random(2000)[unit]
            options = {
                "treated": region(x, k),
                "at": [(0, 0)],
                "M": 0,
                "h": 1,
                "kernel": "triangular",
            }
            call = jaxrd.honest_boundary, random.normal(size=2000), x
            alarms.append(bool(warned("does not mark a region", *call, **options)[1]))
        found.append([name, str(size), percent(alarms)])
    table(["Treated", "Rows a unit", "Warns"], found)


def real_data():
    """Whether the warnings of selection and of a band fire on the manual's data sets."""
    found, sets = [], traps.real_data()
    for name, y, took in [
        ("mortgages", "home_ownership", "vet_wwko"),
        ("gov_transfers", "Support", "Participation"),
        ("rcp", "cn", "retired"),
    ]:
        data, x, cutoff = sets[name]
        design = {"data": data, "cutoff": cutoff}
        fuzzy = warned("selection this strong", jaxrd.honest, y, x, treatment=took, **design)
        band = warned(
            "band", jaxrd.bandwidth_band, y, x, h=[fuzzy[0].h_left * k for k in (1, 2)], **design
        )
        found.append([name, str(bool(fuzzy[1])), str(bool(band[1]))])
    table(["Data", "Warns of selection", "Warns of the band"], found)


PARTS = (surveys, clusters, bands, selection, conditional, robustness, take_up, real_data)


def main(names=()):
    for part in PARTS:
        if not names or part.__name__ in names:
            part()


if __name__ == "__main__":
    main(sys.argv[1:])
