"""Ordinary analyses in which the obvious call is easy to get wrong."""

import numpy as np
import pandas as pd
import pytest

import jaxrd
from tests.helpers import assert_same, sample, without_advice


def test_two_columns_of_clusters_are_not_their_intersection():
    random = np.random.default_rng(0)
    school, year = random.integers(0, 200, 4000), random.integers(0, 50, 4000)
    x = random.uniform(-1, 1, 200)[school] + random.normal(0, 0.02, 4000)
    y = x + random.normal(0, 0.5, 200)[school] + random.normal(0, 0.5, 4000)
    both, one = (jaxrd.honest(y, x, cluster=c, M=1, h=0.7) for c in ([school, year], school))
    assert 0.999 < both.std_error / one.std_error < 1.2


def test_tuning_for_the_estimate_shortens_a_fuzzy_interval():
    random = np.random.default_rng(1)
    x = random.uniform(-1, 1, 2000)
    d = random.uniform(size=2000) < 0.2 + 0.6 * (x >= 0)
    fit = jaxrd.honest(x + d + random.normal(0, 0.3, 2000), x, treatment=d, effect_guess="estimate")
    assert fit.ci_upper - fit.ci_lower == pytest.approx(0.4768, abs=1e-3)  # RDHonest: 0.5306


def test_month_effects_in_a_narrow_window_ask_for_a_wider_one():
    dates = pd.Series(pd.date_range("2019-01-01", "2021-12-31"))
    day = (dates - pd.Timestamp("2020-06-01")).dt.days
    y = 0.5 * (day >= 0) + 0.2 * np.sin(day / 58) + np.random.default_rng(0).normal(0, 0.3, 1096)
    with pytest.raises(jaxrd.InputError, match="larger h"):
        jaxrd.honest(y, day, covariates=dates.dt.month_name())
    fit = jaxrd.honest(y, day, covariates=dates.dt.month_name(), h=500)
    assert fit.ci_lower < 0.5 < fit.ci_upper


def test_the_levels_of_a_multiindex_are_two_ways_of_clustering():
    y, x = sample()
    data = pd.DataFrame({"y": y, "x": x, "a": np.arange(600) % 30, "b": np.arange(600) // 15})
    panel = data.set_index(["a", "b"])
    with without_advice():
        expected = jaxrd.honest("y", "x", data=data, M=1, cluster=["a", "b"])
        assert_same(jaxrd.honest("y", "x", data=panel, M=1, cluster=panel.index), expected)


@pytest.mark.parametrize(
    ("M", "expected"),
    [
        (pd.Series({"b": 2.0, "a": 1.0}), [1, 1, 2, 2]),
        (pd.Series({"z": 2.0, "y": 1.0}), [1, 2, 1, 2]),
        ({"z": 2.0, "y": 1.0}, [1, 2, 1, 2]),
        (pd.DataFrame({"z": [4, 2], "y": [3, 1]}, ["b", "a"]), [1, 2, 3, 4]),
        (pd.Series([2.0, 1.0]), [2, 1, 2, 1]),
    ],
)
def test_labelled_bounds_are_matched_by_their_labels(M, expected):
    y, x = sample()
    data = {"y": y, "z": -y, "x": x, "group": np.tile(["a", "b"], 300)}
    table = jaxrd.honest_batch(["y", "z"], "x", data=data, by="group", M=M, h=1)
    assert table.M.tolist() == expected


@pytest.mark.parametrize(
    ("function", "options"),
    [(jaxrd.honest, {"M": 1}), (jaxrd.honest_batch, {"M": 1}), (jaxrd.monotone, {"C": 1})],
)
def test_repeated_rows_get_one_warning(function, options):
    with pytest.warns(jaxrd.JaxrdWarning) as caught:
        function(*np.repeat(sample(200), 5, 1), **options)
    assert ["cluster=" in str(each.message) for each in caught] == [True]


def test_a_skew_that_overflows_is_an_error():
    y, x = sample()
    with pytest.raises(jaxrd.InputError, match="overflows"):
        jaxrd.honest(1e104 * y, x, M=1, h=1, small_sample=True)
