"""`power` against closed forms, `honest` on the rows that it asks for, and simulation."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from scipy.stats import foldnorm

import jaxrd
from bench import planning
from tests.helpers import applied, sample, without_advice

EVEN = np.linspace(-1, 1, 2000)
KNOWN = {"M": 4, "sigma2": 0.25}


def power_of(x, effect, sigma2=0.25, **options):
    """From a fit on those very scores."""
    y = np.random.default_rng(0).normal(size=len(x))
    fit = jaxrd.honest(y, x, sigma2=np.full(len(x), sigma2), **{"M": 4} | options)
    b = fit.max_bias / fit.std_error
    return foldnorm.sf(foldnorm.ppf(0.95, b), max(abs(effect) / fit.std_error - b, 0))


@pytest.mark.parametrize("effect", [0.4, 0.25, -0.25, 0.1, 1e-3])
def test_a_continuous_score_follows_the_asymptotic_formula(effect):
    """`se = 1.357 M^(1/5) (S / nf)^(2/5)`, and 80% power needs 3.523 of them."""
    plan = jaxrd.power(None, EVEN, **KNOWN, effect=effect)
    unit = 3.523 * 1.357 * 4**0.2
    assert plan.detectable_effect == pytest.approx(unit * 2000**-0.4, rel=2e-3)
    assert plan.rows_needed == pytest.approx((unit / abs(effect)) ** 2.5, rel=5e-3)
    assert plan.power == pytest.approx(power_of(EVEN, effect), rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"criterion": "flci", "treated": "<"},
        {"kernel": "uniform", "smoothness": "taylor"},
        {"kernel": "optimal", "smoothness": "taylor"},
        {"h": 0.2},
        {"M": 0},
        {"order": 2, "two_bandwidths": True},
        {"derivative": 1, "M": 0.5},
        {"donut": 0.02},
    ],
    ids=str,
)
def test_the_rows_needed_give_the_target(options):
    effect = jaxrd.power(None, EVEN, **KNOWN | options).detectable_effect
    assert power_of(EVEN, effect, **options) == pytest.approx(0.8, abs=1e-5)
    rows = jaxrd.power(None, EVEN, **KNOWN | options, effect=0.6 * effect, target=0.9).rows_needed
    assert power_of(np.linspace(-1, 1, rows + rows % 2), 0.6 * effect, **options) == pytest.approx(
        0.9, abs=0.01
    )


def test_a_discrete_score_keeps_its_bias():
    values = np.arange(-9.5, 10) / 10
    x = np.repeat(values, 50)
    rows = jaxrd.power(None, x, **KNOWN, effect=0.15).rows_needed
    assert power_of(np.repeat(values, round(rows / 20)), 0.15) == pytest.approx(0.8, abs=0.002)
    cells = jaxrd.power(None, values, **KNOWN, weights=np.full(20, 50), effect=0.15)
    assert (cells.n, cells.rows_needed) == (1000, pytest.approx(rows, rel=1e-3))
    # A line through the nearest two misses by M × 0.05 × 0.15 / 2 a side, and power pays twice.
    assert jaxrd.power(None, x, **KNOWN, effect=0.061).rows_needed < math.inf
    never = jaxrd.power(None, x, **KNOWN, effect=0.059)
    assert never.rows_needed == math.inf
    assert "no number gives 80% power" in never.summary()


def test_a_donut_or_a_fixed_bandwidth_keeps_its_bias_too():
    for options in ({"donut": 0.1}, {"h": 0.3}):
        assert jaxrd.power(None, EVEN, **KNOWN, **options, effect=0.05).rows_needed == math.inf


def test_so_does_a_hole_in_the_scores():
    assert jaxrd.power(None, EVEN[abs(EVEN) > 0.1], **KNOWN, effect=0.05).rows_needed == math.inf


def test_a_pilot_supplies_only_its_noise():
    y, x = sample(4000)
    plan, fit = jaxrd.power(y, x, M=4), jaxrd.honest(y, x, M=4)
    expected = fit.pilot_std_error, fit.max_bias, fit.h_left
    assert (plan.std_error, plan.max_bias, plan.h_left) == pytest.approx(expected)
    assert plan.power is plan.rows_needed is None
    assert jaxrd.power(y + 9 * (x >= 0), x, M=4).std_error == pytest.approx(plan.std_error)
    assert jaxrd.power(y, x, M=None).M == jaxrd.honest(y, x).M


def test_noise_that_peaks_at_the_cutoff_is_not_averaged_away():
    call = planning.Design(0, peak=3).draw(np.random.default_rng(0), 20_000, 0)
    plan, fit = jaxrd.power(**call), jaxrd.honest(**call)
    assert plan.std_error == pytest.approx(fit.std_error)
    assert plan.std_error > 1.1 * fit.pilot_std_error


@pytest.mark.parametrize(
    "extra", ["covariates", "cluster", "weights", "survey_weights", "treatment"]
)
def test_applied_designs_plan_on_the_error_of_their_fit(extra):
    columns = applied(3000)
    call = {"y": columns["y"], "x": columns["x"], extra: columns[extra.removeprefix("survey_")]}
    call["M"] = (4, 0.2) if extra == "treatment" else 4
    with without_advice():
        fit = jaxrd.honest(**call)
        plan = jaxrd.power(**call, effect=fit.estimate)
        own = jaxrd.honest(columns["treatment"], columns["x"], M=0.2).estimate
    scale = fit.first_stage / own if extra == "treatment" else 1
    assert plan.std_error == pytest.approx(scale * fit.pilot_std_error, rel=0.02)
    assert plan.max_bias == pytest.approx(scale * fit.max_bias, rel=0.02)


def test_full_compliance_is_a_sharp_design():
    sharp = jaxrd.power(None, EVEN, **KNOWN, effect=0.25)
    fuzzy = jaxrd.power(None, EVEN, M=(4, 0), sigma2=0.25, treatment=EVEN < 0, effect=0.25)
    for name in ("detectable_effect", "power", "rows_needed"):
        assert getattr(fuzzy, name) == pytest.approx(getattr(sharp, name), rel=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[pytest.mark.slow] * (n != "A pilot outcome"))
        for n in planning.DESIGNS
    ],
)
def test_simulated_power_is_within_three_points(name):
    design = planning.DESIGNS[name]
    rows = planning.planned(design).rows_needed
    assert planning.simulated(design, rows, 8000) == pytest.approx(design.target, abs=0.03)


def test_tables_dates_and_missing_scores():
    days = np.repeat(np.arange(-50, 50), 20)
    given = {"M": 1e-3, "effect": 0.2}
    expected = jaxrd.power(None, days[1:], sigma2=0.25, **given)
    table = pd.DataFrame(
        {"day": pd.Timestamp("2020-03-01") + pd.to_timedelta(days, "D"), "v": 0.25}
    )
    table.loc[0, "day"] = pd.NaT
    for data, sigma2 in ((table, "v"), (table, 0.25), (pl.from_pandas(table).lazy(), "v")):
        plan = jaxrd.power(None, "day", data=data, cutoff="2020-03-01", sigma2=sigma2, **given)
        assert plan.to_dict() == pytest.approx(expected.to_dict() | {"n_dropped": 1})


def test_it_pickles_and_plots_its_own_numbers():
    plan = jaxrd.power(None, EVEN, **KNOWN, effect=0.25)
    stored = pickle.dumps(plan)
    assert b"jaxrd._" not in stored
    assert str(pickle.loads(stored)) == str(plan)
    assert json.loads(json.dumps(plan.to_dict(), allow_nan=False))["power"] == plan.power
    worst, unbiased = pickle.loads(stored).plot(Figure().subplots()).lines[:2]
    at = np.interp([0.25, plan.detectable_effect], *worst.get_data())
    assert at == pytest.approx([plan.power, 0.8], abs=1e-3)
    assert (unbiased.get_ydata() >= worst.get_ydata()).all()


def test_warns_where_the_normal_approximation_is_in_doubt():
    with pytest.warns(jaxrd.JaxrdWarning, match="a few rows would drive"):
        jaxrd.power(None, EVEN, **KNOWN, effect=3)
    took = np.random.default_rng(0).uniform(size=2000) < 0.4 + 0.02 * (EVEN > 0)
    with pytest.warns(jaxrd.JaxrdWarning, match="first stage is weak"):
        weak = jaxrd.power(None, EVEN, M=(4, 1), sigma2=0.25, treatment=took)
    assert weak.detectable_effect == math.inf
    weak.plot(Figure().subplots())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sigma2": None}, "Pass its variance as sigma2"),
        ({"sigma2": 0}, "positive variance"),
        ({"sigma2": np.zeros(2000)}, "no noise"),
        ({"sigma2": [1, 2]}, "equal length"),
        ({"sigma2": None, "y": np.ones(2000)}, "no noise"),
        ({"M": None}, "Pass a number as M"),
        ({"effect": 0}, "effect=0"),
        ({"effect": math.nan}, "effect=nan"),
        ({"target": 80}, "target=80"),
        ({"target": 0.04}, "above alpha"),
        ({"cluster": np.arange(2000) // 5}, "how alike"),
        ({"covariates": EVEN**2}, "Leave them out"),
        ({"se": "nn"}, "se='nn'"),
        ({"small_sample": True}, "usual interval"),
        ({"weights": np.full(2000, 0.1)}, "survey_weights"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.power(**{"y": None, "x": EVEN, **KNOWN, **given})


def test_a_list_of_whole_scores_is_discrete_without_repeats():
    options = {"sigma2": 0.16, "M": 0.04, "effect": 0.25}
    with without_advice():
        once, often = (jaxrd.power(None, np.arange(-10, 10).repeat(k), **options) for k in (1, 100))
    assert once.rows_needed == pytest.approx(often.rows_needed, rel=0.02)
