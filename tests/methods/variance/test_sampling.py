"""Survey weights and two-way clusters, and weights and clusters under optimal weights."""

import numpy as np
import pytest
import rdrobust
import statsmodels.api as sm
from statsmodels.stats.sandwich_covariance import cov_cluster, cov_cluster_2groups

import jaxrd
from tests import oracle
from tests.helpers import applied, assert_row, assert_same, sample, without_advice

COLUMNS = applied(3000)
Y, X, W, SCHOOL = (COLUMNS[name] for name in ("y", "x", "weights", "cluster"))
YEAR = np.random.default_rng(5).integers(0, 40, len(X))
SHOCKED = Y + np.random.default_rng(6).normal(size=80)[2 * YEAR + (X >= 0)]


@pytest.mark.parametrize(("se", "vce"), [(None, "hc0"), ("nn", "nn")])
def test_survey_weights_give_rdrobusts_standard_error(se, vce):
    fit = jaxrd.honest(Y, X, survey_weights=W, M=0, h=0.5, se=se)
    peer = rdrobust.rdrobust(Y, X, weights=W, h=0.5, vce=vce)
    assert fit.estimate == pytest.approx(peer.coef.iloc[0, 0], rel=1e-9)
    assert fit.std_error == pytest.approx(peer.se.iloc[0, 0], rel=1e-7)


def test_survey_weights_have_no_scale_and_count_rows():
    fit = jaxrd.honest(Y, X, survey_weights=W)
    assert_same(fit, jaxrd.honest(Y, X, survey_weights=1e9 * W))
    assert_same(
        jaxrd.honest(Y, X, survey_weights=np.full(len(X), 50)), jaxrd.honest(Y, X, se="ehw")
    )
    a = fit.estimator_weights
    assert fit.leverage == pytest.approx((a * a).max() / (a @ a))
    assert fit.effective_n < fit.n_left + fit.n_right


def test_the_search_gives_every_surveyed_row_one_variance():
    fit = jaxrd.honest(Y, X, survey_weights=W, M=8, two_bandwidths=False)
    squares = [(fit.estimator_weights[side] ** 2).sum() for side in (X < 0, X >= 0)]
    assert fit.pilot_std_error**2 / sum(squares) == pytest.approx(
        oracle.pilot_variances(Y, X).mean(), rel=0.1
    )

    def mse(h):
        other = jaxrd.honest(Y, X, survey_weights=W, M=8, h=h)
        return other.max_bias**2 + other.pilot_std_error**2

    assert all(mse(fit.h_left) <= mse(h) for h in fit.h_left * np.array([0.7, 0.99, 1.01, 1.4]))


@pytest.mark.parametrize("y", [SHOCKED, Y], ids=["shocks in both ways", "shocks in one"])
def test_two_way_clusters_give_statsmodels_variance_or_the_larger_way(y):
    near = np.abs(X) < 0.5
    design = np.c_[X >= 0, np.ones(len(X)), X, X * (X >= 0)][near]
    model = sm.WLS(y[near], design, weights=1 - np.abs(X[near]) / 0.5).fit()
    both = cov_cluster_2groups(model, SCHOOL[near], YEAR[near], use_correction=False)[0][0, 0]
    each = [cov_cluster(model, way[near], use_correction=False)[0, 0] for way in (SCHOOL, YEAR)]
    fit = jaxrd.honest(y, X, cluster=[SCHOOL, YEAR], M=1, h=0.5)
    assert fit.std_error**2 == pytest.approx(max(both, *each), rel=1e-9)
    assert "two-way" in fit.summary()


@pytest.mark.parametrize("backend", ["numpy", pytest.param("jax", marks=pytest.mark.slow)])
def test_two_ways_have_no_order_in_fits_or_batches(backend):
    options = {"x": X, "treatment": COLUMNS["treatment"], "survey_weights": W, "small_sample": True}
    table = jaxrd.honest_batch(
        np.c_[SHOCKED, Y], cluster=[YEAR, SCHOOL], backend=backend, **options
    )
    assert_row(table, 0, jaxrd.honest(SHOCKED, cluster=[SCHOOL, YEAR], **options))


def test_a_way_nested_in_another_adds_nothing():
    options = {"M": 1, "h": 0.5}
    coarse = jaxrd.honest(Y, X, cluster=SCHOOL // 2, **options)
    fine = jaxrd.honest(Y, X, cluster=SCHOOL, **options)
    both = jaxrd.honest(Y, X, cluster=[SCHOOL, SCHOOL // 2], **options)
    assert both.std_error == pytest.approx(max(coarse.std_error, fine.std_error))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": [SCHOOL, YEAR, W]}, "at most two ways.*ngroup"),
        ({"weights": W, "survey_weights": W}, "both given"),
        ({"survey_weights": -W}, "survey_weights is -"),
        ({"effect_guess": "guess"}, "or 'estimate'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.honest(Y, X, **options)


def test_tuning_for_the_estimate_is_a_second_fit():
    options = {name: COLUMNS[name] for name in ("y", "x", "treatment", "covariates")}
    first = jaxrd.honest(**options)
    tuned = jaxrd.honest(**options, effect_guess="estimate")
    assert_same(tuned, jaxrd.honest(**options, effect_guess=first.estimate))
    assert abs(tuned.h_left / first.h_left - 1) > 0.01


def test_each_group_gets_its_own_bound():
    group = np.where(YEAR < 20, "early", "late")
    table = jaxrd.honest_batch(Y, X, by=group, M={"late": 9, "early": 1, "unused": 3})
    assert_row(table, 1, jaxrd.honest(Y[group == "late"], X[group == "late"], M=9))
    assert table.M.tolist() == [1, 9]
    for options, message in [({"by": group}, "no entry for the group 'early'"), ({}, "Pass by=")]:
        with pytest.raises(jaxrd.InputError, match=message):
            jaxrd.honest_batch(Y, X, M={"never": 1}, **options)


def cell_means():
    y, x = sample(4000, decimals=2)
    y = y - np.sin(2 * x)
    values, cell, sizes = np.unique(x, return_inverse=True, return_counts=True)
    return y, x, np.bincount(cell, y) / sizes, values, sizes


def test_monotone_on_cell_means_reproduces_the_rows():
    y, x, means, values, sizes = cell_means()
    with without_advice():
        rows = jaxrd.monotone(y, x, C=2, sigma2=np.full(len(x), 0.25))
        known = jaxrd.monotone(means, values, C=2, weights=sizes, sigma2=0.25 / sizes)
        estimated = jaxrd.monotone(means, values, C=2, weights=sizes)
    assert_same(known, rows, names=("estimate", "std_error", "max_bias", "h_left"))
    assert estimated.pilot_std_error == pytest.approx(rows.std_error, rel=0.15)


def test_monotone_survey_weights_scale_the_estimators_weights():
    fit = jaxrd.monotone(Y, X, C=2, survey_weights=W, se="nn")
    right = (X >= 0) & (fit.estimator_weights > 0)
    shape = fit.estimator_weights[right] / W[right] / (fit.h_right - X[right])
    np.testing.assert_allclose(shape, shape[0], 1e-6)
    residuals = oracle.neighbor_residuals(X, Y, np.ones(len(X)), fit.estimator_weights != 0, 3)
    assert fit.std_error == pytest.approx(np.linalg.norm(fit.estimator_weights * residuals))


def test_monotone_clusters_sum_the_residuals_from_each_sides_mean():
    fit = jaxrd.monotone(SHOCKED, X, C=2, cluster=YEAR)
    a = fit.estimator_weights
    means = np.where(X < 0, -a[X < 0] @ SHOCKED[X < 0], a[X >= 0] @ SHOCKED[X >= 0])
    assert fit.std_error == pytest.approx(np.linalg.norm(np.bincount(YEAR, a * (SHOCKED - means))))
    assert fit.ci_upper - fit.estimate == pytest.approx(
        fit.std_error * jaxrd.cv(fit.max_bias / fit.std_error)
    )
    options = {"C_range": (0.5, 2), "side": "upper", "grid": 2}
    plain, clustered = (
        jaxrd.monotone_adaptive(SHOCKED, X, cluster=c, **options) for c in (None, YEAR)
    )
    assert clustered.bound > plain.bound + fit.std_error / 4
    with pytest.warns(jaxrd.JaxrdWarning, match="few clusters"):
        jaxrd.monotone(Y, X, C=2, cluster=YEAR % 8)
    with pytest.raises(jaxrd.InputError, match="only one cluster"):
        jaxrd.monotone(Y, X, C=2, cluster=X >= 0)


@pytest.mark.parametrize("kind", ["weights", "survey_weights"])
def test_regression_with_a_bound_of_zero_is_weighted_least_squares(kind):
    weights, z = W - 1, COLUMNS["covariates"]
    used = weights > 0
    model = sm.WLS(SHOCKED[used], np.c_[X, np.ones(len(X))][used], weights=weights[used]).fit()
    options = {"doubtful": z, "bound": 0, kind: weights}
    assert jaxrd.honest_regression(SHOCKED, X, **options).estimate == pytest.approx(model.params[0])
    fit = jaxrd.honest_regression(SHOCKED, X, cluster=YEAR, **options)
    assert fit.std_error**2 == pytest.approx(cov_cluster(model, YEAR[used])[0, 0], rel=0.06)


def test_optimal_weights_estimate_the_populations_effect():
    random = np.random.default_rng(0)
    x, gains = random.uniform(-1, 1, 8000), random.random(8000) < 0.5
    y, weight = gains * (x >= 0) + random.normal(0, 0.3, 8000), np.where(gains, 1.0, 9)
    options = {"M": 1, "smoothness": "taylor", "survey_weights": weight}
    optimal, usual = (jaxrd.honest(y, x, kernel=k, **options) for k in ("optimal", "triangular"))
    assert optimal.estimate == pytest.approx(0.1, abs=3 * optimal.std_error)
    assert optimal.std_error == pytest.approx(usual.std_error, rel=0.15)
