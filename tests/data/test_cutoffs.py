"""A column of cutoffs, and rows that rounding has moved off the cutoff."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxrd
from jaxrd._data.keywords import FitOptions, RegionOptions
from jaxrd._data.region import read_region
from tests.helpers import assert_same, read_study, sample

Y, X = sample()
OWN = np.tile([10.0, 20.0, 40.0], 200)
DATA = pd.DataFrame({"y": Y, "x": X + OWN, "own": OWN, "site": np.tile(["a", "b", "b"], 200)})

RANDOM = np.random.default_rng(0)
STEPS = RANDOM.integers(30, 131, 3000)
OUTCOME, EXACT = 0.5 * (STEPS >= 80) + RANDOM.normal(0, 0.3, len(STEPS)), STEPS / 1000
SINGLE = EXACT.astype(np.float32)  # in which 0.08 is a little less
WIDENED = SINGLE.astype(np.float64)
OPTIONS = {"M": 1, "h": 0.0205}
RIGHT = pytest.approx(jaxrd.honest(OUTCOME, EXACT, cutoff=0.08, **OPTIONS).estimate, rel=1e-5)


@pytest.mark.parametrize(
    ("function", "options", "field"),
    [
        (jaxrd.honest, {}, "ci_upper"),
        (jaxrd.honest_bme, {"h": 0.5}, "estimate"),
        (jaxrd.bandwidth, {}, "h"),
        (jaxrd.smoothness_bound, {}, "estimate"),
        (jaxrd.efficiency_bound, {"M": 2}, "flci"),
        (jaxrd.monotone, {"C": 2}, "ci_upper"),
        (jaxrd.monotone_adaptive, {"C_range": (1, 2), "side": "upper"}, "bound"),
    ],
)
def test_a_column_of_cutoffs_centres_the_score(function, options, field):
    data = DATA.assign(x=(8 * DATA.x).round() / 8) if function is jaxrd.honest_bme else DATA
    result = function("y", "x", data=data, cutoff="own", **options)
    assert getattr(result, field) == getattr(function(Y, data.x - OWN, **options), field)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (jaxrd.honest_batch, {"M": 1}),
        (jaxrd.sensitivity, {"M": [1, 2]}),
        (jaxrd.bandwidth_band, {"M": 1, "h": [0.5, 1]}),
    ],
)
def test_tables_take_a_column_of_cutoffs(function, options):
    table = function("y", "x", data=DATA, cutoff="own", **options)
    assert table.ci_upper.tolist() == function(Y, DATA.x - OWN, **options).ci_upper.tolist()
    assert np.isnan(table.cutoff).all()  # the rows share none
    assert "each row's own" in table.summary()


def test_each_group_shows_its_own_cutoff():
    table = jaxrd.honest_batch("y", "x", data=DATA, cutoff="own", by="own", M=1)
    assert table.cutoff.tolist() == table.group.tolist() == np.unique(OWN).tolist()
    assert (table.status == "ok").all()


def test_a_column_of_points_and_a_missing_cutoff():
    fit = jaxrd.honest_at("y", "x", data=DATA.assign(own=np.r_[np.nan, OWN[1:]]), at="own")
    assert_same(fit, jaxrd.honest_at(Y[1:], X[1:], at=0))
    assert fit.n_dropped == 1
    assert "at x - own = 0" in fit.summary()


def test_a_group_whose_rows_share_a_cutoff_has_it():
    study = read_study("y", "x", FitOptions(data=DATA, cutoff="own"), batch=True, by="site")
    np.testing.assert_array_equal(study.score.shared_cutoffs(study.groups, None), [10, np.nan])


@pytest.mark.parametrize("convert", [lambda v: v, lambda v: v.astype(str), lambda v: v.dt.date])
def test_a_column_of_dates(convert):
    day = np.round(30 * X)
    start = pd.Timestamp("2020-03-01") + pd.to_timedelta(DATA.own, "D")
    dates = (start + pd.to_timedelta(day, "D")).dt.tz_localize("Europe/Berlin")
    data = DATA.assign(x=dates, own=convert(start))
    assert_same(jaxrd.honest("y", "x", data=data, cutoff="own"), jaxrd.honest(Y, day))
    study = read_study("y", "x", FitOptions(data=data, cutoff="own"), batch=True, by="site")
    np.testing.assert_array_equal(
        study.score.shared_cutoffs(study.groups, None), np.array(["2020-03-11", "NaT"], "M8[D]")
    )


def test_a_cutoff_for_each_row_is_sent_to_the_column_form():
    with pytest.raises(jaxrd.InputError, match=r'each of the 600 rows.*cutoff="column"'):
        jaxrd.honest(Y, DATA.x, cutoff=OWN)
    with pytest.raises(jaxrd.JaxrdWarning, match=r'only 3 distinct.*cutoff="column"'):
        jaxrd.honest_batch(Y, DATA.x, cutoff=DATA.own)  # warnings are errors, so nothing is fitted
    with pytest.raises(jaxrd.InputError, match=r"cutoff='onw' is not in data. Did you mean 'own'"):
        jaxrd.honest("y", "x", data=DATA, cutoff="onw")


@pytest.mark.parametrize(
    "x",
    [
        WIDENED,
        WIDENED.tolist(),
        list(SINGLE),
        np.ma.masked_array(SINGLE, False),
        pd.Series(SINGLE, dtype="Float32"),
        pl.Series(SINGLE).cast(pl.Float64),
        pa.array(WIDENED),
    ],
)
def test_a_score_that_was_float32_keeps_its_rows_on_the_cutoff(x):
    assert jaxrd.honest(OUTCOME, x, cutoff=0.08, **OPTIONS).estimate == RIGHT


def test_a_widened_score_at_several_cutoffs_and_among_several_scores():
    assert jaxrd.honest_batch(OUTCOME, WIDENED, cutoff=[0.06, 0.08], **OPTIONS).estimate[1] == RIGHT
    chosen = RegionOptions(cutoff=[0, 0.08], treated=STEPS >= 80)
    region = read_region(OUTCOME, np.c_[RANDOM.normal(size=len(STEPS)), WIDENED], chosen)
    np.testing.assert_array_equal(region.x[:, 1] == 0, STEPS == 80)


@pytest.mark.parametrize("rounded", ["x", "own"])
def test_float32_in_a_score_or_its_column_of_cutoffs(rounded):
    shift = np.tile([0, 20, 330], 1000)
    data = {"x": (STEPS + shift) / 1000, "own": (80 + shift) / 1000}
    data[rounded] = data[rounded].astype(np.float32)
    assert jaxrd.honest(OUTCOME, "x", data=data, cutoff="own", **OPTIONS).estimate == RIGHT


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (WIDENED - 0.08, {}),
        (100 * WIDENED, {"cutoff": 8}),
        (0.08 - WIDENED, {"treated": "<="}),
        (WIDENED.round(10), {"cutoff": 0.08}),
        (EXACT + 0.7 - 0.78, {}),  # float64's own rounding
        (WIDENED - 0.08, {"cutoff": np.arange(-5, 6) / 200.3}),
    ],
)
def test_rows_a_hair_on_the_wrong_side_are_counted(x, options):
    with pytest.warns(jaxrd.JaxrdWarning, match=rf"^{np.sum(STEPS == 80)} rows.*cutoff.*x\.round"):
        jaxrd.honest_batch(OUTCOME, x, M=1, h=np.inf, **options)


def test_monotone_counts_them_too():
    with pytest.warns(jaxrd.JaxrdWarning, match="looks like rounding"):
        jaxrd.monotone(OUTCOME, WIDENED - 0.08, C=1)


def test_a_hair_that_moves_no_row_across_is_no_concern():
    jaxrd.honest(OUTCOME, WIDENED - 0.08, treated=">", **OPTIONS)
    jaxrd.honest(OUTCOME, WIDENED - 0.08, donut=0.0005, **OPTIONS)
    jaxrd.honest_at(OUTCOME, WIDENED - 0.08, at=0, M=1, h=0.05)
    assert jaxrd.honest(OUTCOME, EXACT, cutoff=0.08 - 1e-12, **OPTIONS).estimate == RIGHT


def test_whole_numbers_too_long_for_float32_are_not_rounded():
    data = {"x": STEPS + 20_200_521, "own": np.full(len(STEPS), 20_200_601)}
    for cutoff in ("own", 20_200_601):
        fit = jaxrd.honest(OUTCOME, "x", data=data, cutoff=cutoff, M=0, h=20.5)
        assert fit.estimate == RIGHT
