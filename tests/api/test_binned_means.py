"""`binned_means` against pandas, SciPy and statsmodels."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import jaxrd
from tests.helpers import applied, sample


def test_even_bins_have_the_one_sample_t_interval():
    y, x = sample()
    binned = jaxrd.binned_means(y, x, bins=(2, 4), spacing="even", limits=(-0.5, 1), alpha=0.1)
    edges = [-0.5, -0.25, 0, 0.25, 0.5, 0.75, 1]
    assert [*binned.lower, 1] == [-0.5, *binned.upper] == edges
    groups = pd.Series(y).groupby(pd.cut(x, edges), observed=True)
    assert binned.count.tolist() == groups.size().tolist()
    expected = [scipy.stats.ttest_1samp(part, 0).confidence_interval(0.9) for _, part in groups]
    np.testing.assert_allclose(binned.to_frame()[["ci_lower", "ci_upper"]], expected, atol=1e-6)


@pytest.mark.slow
def test_weights_and_clusters_give_the_sandwich_of_a_regression_on_a_constant():
    import statsmodels.api as sm

    data = pd.DataFrame({k: v for k, v in applied().items() if v.ndim == 1})
    binned = jaxrd.binned_means(
        "y", "x", data=data, bins=1, survey_weights="weights", cluster="cluster"
    )
    right = data[data.x >= 0]
    model = sm.WLS(right.y, np.ones(len(right)), right.weights)
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": right.cluster}, use_t=True)
    np.testing.assert_allclose([binned.ci_lower[1], binned.ci_upper[1]], fit.conf_int().iloc[0])


def test_quantile_bins_are_equally_full_and_keep_ties_together():
    y, x = sample()
    binned = jaxrd.binned_means(y, x, bins=7)
    assert [np.ptp(binned.count[binned.side == side]) <= 1 for side in ("left", "right")] == [1, 1]
    tied = jaxrd.binned_means(y, x.round(1), bins=4)
    assert tied.count.sum() == len(x)
    assert tied.count[1] == np.sum((tied.lower[1] <= x.round(1)) & (x.round(1) < tied.upper[1]))


@pytest.mark.parametrize(("treated", "side"), [(">=", "right"), (">", "left"), ("<", "right")])
def test_a_discrete_score_has_a_bin_for_each_value(treated, side):
    y, x = sample(decimals=1)
    binned = jaxrd.binned_means(y, x, treated=treated)
    np.testing.assert_allclose(binned.mean, pd.Series(y).groupby(x).mean())
    assert binned.side[binned.lower == 0].tolist() == [side]


def test_single_rows_and_missing_ones_are_reported_and_the_result_keeps():
    days = np.datetime64("2020-01-01") + np.array([-2, -1, 1, 2, 3])
    binned = jaxrd.binned_means([1, 2, 3, 4, np.nan], days, cutoff="2020-01-01", bins=2)
    assert binned.x_mean.tolist() == [-2, -1, 1, 2]
    assert "no interval: 4 here" in binned.summary()
    assert "1 with a missing value" in binned._repr_html_()
    copy = pickle.loads(pickle.dumps(binned))
    assert json.loads(json.dumps(copy.to_dict(), allow_nan=False))["ci_lower"] == [None] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 0}, "bins=0"),
        ({"bins": [1, 2, 3]}, "a pair"),
        ({"bins": "many"}, "whole number"),
        ({"spacing": "equal"}, "'quantile', 'even'"),
        ({"limits": (1, 0)}, "ascending pair"),
        ({"limits": (0, np.nan)}, "ascending pair"),
        ({"limits": (5, 6)}, "limits that hold rows"),
        ({"cutoff": 9}, "No rows lie on the right"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.binned_means(*sample(), **options)
