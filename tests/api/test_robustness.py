"""Each check of `robustness` is the call that a careful user would make, and is judged fairly."""

import html.parser
import json
import pickle

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxrd
from tests.helpers import NUMBERS, applied, assert_same, sample, without_advice
from tests.published import senate

CHECKS = ("density", "balance", "placebo", "sensitivity", "bandwidths", "donut")
MARKUP = "<b>R&D</b> $a_$ é"


def frame(n=900, decimals=None):
    columns = applied(n, decimals=decimals)
    z, age = columns.pop("covariates").T
    return pd.DataFrame(columns | {"z": z, "age": age, "pair": np.arange(n) // 2, "var": 0.5})


def verdicts(result):
    return {name: found["verdict"] for name, found in result.to_dict()["findings"].items()}


def words(result, name):
    return result.to_dict()["findings"][name]["words"]


def assert_is_row(table, row, fit):
    for name in NUMBERS:
        np.testing.assert_allclose(
            getattr(table, name)[row], getattr(fit, name), 1e-5, 1e-12, err_msg=name
        )


def slow(**options):
    return pytest.param(options, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "options",
    [
        {"h": 0.6, "treated": "<", "donut": 0.02, "alpha": 0.1, "sigma2": "var"},
        {"treatment": "treatment", "cluster": "pair", "h": 0.7},
        slow(),
        slow(derivative=1),
        slow(derivative=1, treatment="weights", small_sample=True),
        slow(treatment="treatment", small_sample=True, effect_guess="estimate"),
        slow(covariates=["z", "age"], weights="weights", two_bandwidths=True),
        slow(cluster=["cluster", "pair"], survey_weights="weights", kernel="uniform"),
        slow(kernel="optimal", smoothness="taylor"),
    ],
    ids=str,
)
def test_each_check_equals_its_own_call(options):
    data = frame()
    data.loc[::17, "y"] = np.nan
    complete = data.dropna()
    sharp = {k: v for k, v in options.items() if k not in ("treatment", "effect_guess")}
    with without_advice():
        result = jaxrd.robustness("y", "x", data=data, balance=["z", "age"], **options)
        fit = jaxrd.honest("y", "x", data=data, **options)
        assert_same(result.fit, fit)
        M = np.array([fit.M, fit.M_treatment] if "treatment" in options else fit.M)

        plain = {k: v for k, v in sharp.items() if k not in ("covariates", "sigma2")}
        assert_is_row(result.balance, 1, jaxrd.honest("age", "x", data=complete, **plain))
        for row in (2, 3):  # the two nearest the real cutoff
            cutoff = result.placebo.cutoff[row]
            own_side = complete[complete.x * np.sign(cutoff) >= options.get("donut", 0)]
            placebo = sharp | {"data": own_side, "cutoff": cutoff, "M": fit.M, "donut": 0}
            assert_is_row(result.placebo, row, jaxrd.honest("y", "x", **placebo))
        again = options | {"y": "y", "x": "x", "data": data, "M": M}
        assert_is_row(result.sensitivity, 3, jaxrd.honest(**again | {"M": 2 * M}))
        assert_is_row(result.donut, 2, jaxrd.honest(**again | {"donut": result.donut.donut[2]}))
        if options.get("kernel") != "optimal":
            h = (2 * fit.h_left, 2 * fit.h_right)
            assert_is_row(result.bandwidths, 8, jaxrd.honest(**again | {"h": h}))
    assert (result.density is None) == ("weights" in options)
    assert "nan" not in result.summary()


@pytest.mark.slow
def test_the_backends_agree():
    options = {"data": frame(), "balance": ["z"], "M": 2, "h": 0.6}
    with without_advice():
        eager, compiled = (
            jaxrd.robustness("y", "x", **options, backend=b) for b in ("numpy", "jax")
        )
    for name in CHECKS:
        np.testing.assert_allclose(
            getattr(eager, name).ci_lower, getattr(compiled, name).ci_lower, 1e-6
        )


def test_the_senate_placebos_show_no_false_effect():
    result = jaxrd.robustness("vote", "margin", data=senate(), placebos=[-30, -20, -10, 10, 20, 30])
    assert (result.placebo.M == result.fit.M).all()
    others = {"balance": "not run", "trimming": "look"}  # its M halves without 1% of the rows
    others["missing"] = "passed"
    assert verdicts(result) == dict.fromkeys(CHECKS, "passed") | others
    assert result.to_dict()["concerns"] == {"design": [], "fragility": ["trimming"]}
    assert "rests on a fit with warnings" in words(result, "sensitivity")
    assert "valid" not in result.summary()
    assert result.density.p_value == jaxrd.density_test("margin", data=senate()).p_value


def test_sorting_imbalance_a_second_jump_and_a_heap_deserve_a_look():
    y, x = sample(4000)
    x = np.where((x > -0.04) & (x < 0), -x, x)
    y = y + 2 * (x >= 0.5) + 3 * ((x >= 0) & (x < 0.02))
    balance = {"fine": sample(4000, seed=1)[0], "sorted": y}
    with without_advice():
        result = jaxrd.robustness(y, x, M=2, h=0.2, balance=balance, placebos=[-0.5, 0.5])
    assert {verdicts(result)[name] for name in CHECKS if name != "sensitivity"} == {"look"}
    doubts = [name for name in CHECKS if name != "sensitivity"]
    assert result.to_dict()["concerns"]["design"] == doubts
    assert "1 of 2 columns: sorted" in words(result, "balance")
    assert "1 of 2 placebos: 0.5" in words(result, "placebo")
    assert "excludes the main estimate" in words(result, "donut")
    assert "M may be too small" in words(result, "bandwidths")


def test_a_conclusion_that_twice_the_bound_overturns_deserves_a_look():
    y, x = sample()
    breakdown = jaxrd.sensitivity(y, x, M=[1], h=0.5).breakdown
    results = [jaxrd.robustness(y, x, M=breakdown / times, h=0.5) for times in (1.9, 2.1)]
    assert [verdicts(result)["sensitivity"] for result in results] == ["look", "passed"]
    concerns = results[0].to_dict()["concerns"]
    assert "sensitivity" in concerns["fragility"]
    assert "sensitivity" not in concerns["design"]
    assert "Sensitivity to M" in results[0].summary().partition("Fragile")[2].partition("Passed")[0]


def test_a_donut_or_a_band_that_only_costs_significance_is_fragility():
    random = np.random.default_rng(3)
    x, noise = random.uniform(-1, 1, 2000), random.normal(size=2000)
    flat = jaxrd.honest(noise, x, M=0, h=0.5)
    y = noise + (x >= 0) * (2 * flat.std_error - flat.estimate)
    result = jaxrd.robustness(y, x, M=0, h=0.5, donuts=[0.25])
    assert "donut" in result.to_dict()["concerns"]["fragility"]
    assert result.to_dict()["concerns"]["design"] == []
    assert verdicts(result)["donut"] == "look"


def test_one_small_p_value_among_many_tests_passes_and_is_named():
    y, x = sample()
    noise = np.random.default_rng(2).normal(size=(len(x), 20))
    first = jaxrd.robustness(y, x, M=2, h=0.5, balance=noise[:, 0]).balance
    # Move one column's jump to 2.5 standard errors past its worst-case bias.
    noise[:, 0] += (x >= 0) * (first.max_bias + 2.5 * first.std_error - first.estimate)
    result = jaxrd.robustness(y, x, M=2, h=0.5, balance=noise)
    smallest = result.balance.p_value.argmin()
    assert 0.05 / 20 < result.balance.p_value[smallest] < 0.05
    assert verdicts(result)["balance"] == "passed"
    assert "Taken alone" in words(result, "balance")
    alone = jaxrd.robustness(y, x, M=2, h=0.5, balance=noise[:, smallest])
    assert verdicts(alone)["balance"] == "look"


def test_checks_that_cannot_run_say_why_and_stop_no_other():
    y, x = sample()
    x = np.floor(2 * x) + 0.5  # two values on each side
    result = jaxrd.robustness(y, x, M=0.1, h=2, balance=-y)
    ran = [name for name in CHECKS if getattr(result, name) is not None]
    assert ran == ["sensitivity", "bandwidths"]
    assert "enough distinct values for a placebo" in words(result, "placebo")
    assert "could not be fitted" in words(result, "bandwidths")
    partly = jaxrd.robustness(*sample(), M=2, h=0.5, placebos=[0.5, 7], donuts=[])
    assert "The placebo at 7 needs rows" in partly.placebo.status[1]
    assert words(partly, "donut") == "None was asked for."


def test_dates_are_days_and_a_discrete_donut_drops_whole_values():
    y, x = sample(2000)
    days, start = np.floor(30 * x), pd.Timestamp("2020-03-01")
    dates = pd.Series(start + pd.to_timedelta(days, "D"))
    plain = jaxrd.robustness(y, days, M=0.01, h=12, placebos=[-15, 15])
    dated = jaxrd.robustness(
        y, dates, M=0.01, h=12, cutoff=start, placebos=["2020-02-15", "2020-03-16"]
    )
    np.testing.assert_allclose(dated.placebo.estimate, plain.placebo.estimate)
    assert "2020-02-15" in dated.placebo.summary()
    assert dated.donut.donut.tolist() == [0, 0.5, 1.5, 2.5]
    assert (
        "Placebo (days)" in jaxrd.robustness(y, dates, M=0.01, h=12, cutoff=start).placebo.summary()
    )


def test_a_column_of_cutoffs_gives_the_checks_of_the_centred_score():
    y, x = sample()
    data = {"y": y, "x": x + np.arange(len(x)) % 3, "own": np.arange(len(x)) % 3}
    column = jaxrd.robustness("y", "x", data=data, cutoff="own", M=2, h=0.5, balance="y")
    centred = jaxrd.robustness(y, x, M=2, h=0.5, balance=y)
    for name in CHECKS:
        np.testing.assert_allclose(getattr(column, name).estimate, getattr(centred, name).estimate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"balance": ["agee"]}, "balance.*Did you mean 'age'"),
        ({"placebos": [0.5, 0]}, "none of them the real one"),
        ({"placebos": "median"}, "placebos='median'"),
        ({"donuts": [-1]}, "donuts=.*not negative"),
    ],
)
def test_a_mistake_in_the_call_is_an_error(options, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.robustness("y", "x", data=frame(), M=2, h=0.8, **options)


def test_the_result_pickles_and_is_strict_json():
    result = jaxrd.robustness(*sample(), M=2, h=0.5)
    stored = pickle.dumps(result)
    assert b"jaxrd._" not in stored
    assert pickle.loads(stored).summary() == result.summary()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["balance"] is None


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)


@pytest.mark.slow
def test_the_figure_and_the_page_show_an_unbounded_fuzzy_fit_and_keep_names_as_text():
    matplotlib.use("Agg")
    data = frame().rename(columns={"z": MARKUP}).assign(coin=np.arange(900) % 2)
    with without_advice():
        result = jaxrd.robustness(
            MARKUP, "x", data=data, treatment="coin", small_sample=True, balance=[MARKUP, "y"]
        )
    assert result.fit.ci_upper == np.inf
    source = result.to_html()
    assert not plt.get_fignums()
    page = Page(source)
    assert source.isascii()
    assert MARKUP in page.text
    assert "R&D" not in page.text
    links = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert [link.partition(",")[0] for link in links] == ["data:image/svg+xml;base64"] * 8
    figure = result.plot()
    figure.canvas.draw()
    plt.close(figure)
    assert result.missing is None
    assert len(figure.axes) == 9  # the fuzzy fit has two


def test_the_summary_names_what_failed_and_shows_a_fuzzy_fits_first_stage():
    y, x = sample()
    data = {"y": y, "x": x, "z": np.cos(9 * y), "post": np.where(x < 0, np.nan, y)}
    data["d"] = 1.0 * (np.arange(len(x)) % 10 < np.where(x < 0, 1, 9))
    options = {"data": data, "treatment": "d", "M": (2, 0.1), "balance": ["z", "post"]}
    result = jaxrd.robustness("y", "x", **options)
    assert "could not be fitted (post). No rows lie on the left" in words(result, "balance")
    assert "2 (treatment 0.1)" in result.summary()
    assert "First stage" in result.summary()
    optimal = jaxrd.robustness(y, x, M=1, kernel="optimal", smoothness="taylor")
    assert words(optimal, "bandwidths") == "Optimal weights have no bandwidth to vary."
