"""`smoothness_bound` with clusters, covariates and weights, and its summary beside its table."""

import numpy as np
import pytest
from scipy import stats

import jaxrd
from bench import lower_bound as study
from tests import published
from tests.api.test_smoothness_bound import bounds, dense_triples, draw, invert
from tests.helpers import without_advice


def test_smoothness_bound_on_a_panel():
    assert study.size(study.panel, 100) <= 0.12
    assert study.size(lambda random: study.panel(random, clustered=False), 30) > 0.4


@pytest.mark.slow
@pytest.mark.parametrize("design", list(study.DESIGNS)[2:])
def test_keeps_its_level(design):
    assert study.size(study.DESIGNS[design], 300) < 0.085


def test_clusters_and_weights_match_a_dense_regression():
    y, x = draw(n=900)
    random = np.random.default_rng(1)
    cluster, weight = random.integers(0, 40, 900), random.uniform(1, 4, 900)
    y = y + 0.05 * random.normal(size=40)[cluster] * np.cos(9 * x)
    found = jaxrd.smoothness_bound(y, x, cluster=cluster, survey_weights=weight, block_size=70)

    block = np.searchsorted(np.unique(x[x >= 0]), x) // 70
    y, x, w, g, block = (v[(x >= 0) & (block < 3)] for v in (y, x, weight, cluster, block))
    means = np.array([w * (block == k) / w[block == k].sum() for k in range(3)])
    near, middle, far = means @ x
    a = np.array([far - middle, near - far, middle - near]) @ means
    a /= a @ x**2 / 2
    X = np.vander(x, 3)
    maker = np.eye(len(x)) - X @ np.linalg.solve(X.T * w @ X, X.T * w)
    own = a * (g == np.unique(g)[:, None])
    shrinkage = ((own @ maker) ** 2 / w).sum(1) / (own**2 / w).sum(1)
    variance = ((own @ maker @ y) ** 2 / shrinkage).sum()
    sizes = np.abs(own).sum(1) ** 2
    sd = np.sqrt(variance) * stats.t.ppf(0.975, sizes.sum() ** 2 / (sizes @ sizes)) / 1.959964
    expected = invert(lambda M: stats.foldnorm.cdf(abs(a @ y) / sd, M / sd))
    assert min(expected) > 0
    assert bounds(found)[:, 2] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("smoothness", "sign"), [("holder", 1), ("taylor", -1)])
def test_cell_means_give_the_contrast_of_their_rows(smoothness, sign):
    y, x = draw()
    values, cell, sizes = np.unique(x, return_inverse=True, return_counts=True)
    cells = {"y": np.bincount(cell, y) / sizes, "x": values, "weights": sizes}
    with without_advice():
        fits = [jaxrd.honest(**cells, M=0, h=h) for h in ((0.2, 1), (1, 0.2))]
    squares = [np.bincount(values >= 0, fit.estimator_weights**2 / sizes) for fit in fits]
    variance = np.linalg.solve(squares, [fit.pilot_std_error**2 for fit in fits])[1]
    value, sd = next(dense_triples(y[x >= 0], x[x >= 0], variance, 60, sign))
    found = jaxrd.smoothness_bound(**cells, smoothness=smoothness, block_size=60)
    expected = invert(lambda M: stats.foldnorm.cdf(abs(value) / sd, M / sd))
    assert min(expected) > 0
    assert bounds(found)[:, 2] == pytest.approx(expected, rel=1e-6)


def test_a_slope_is_that_between_weighted_means():
    y, x = draw()
    weight = np.exp(2 * x)
    low, high = (x >= 0) & (x <= (middle := np.median(x[x >= 0]))), x > middle
    rise, run = (
        np.average(v[high], weights=weight[high]) - np.average(v[low], weights=weight[low])
        for v in (y, x)
    )
    found = jaxrd.smoothness_bound(y, x, survey_weights=weight, smoothness="lipschitz")
    assert found.estimate_right == pytest.approx(rise / run, rel=2e-3)
    assert (
        abs(jaxrd.smoothness_bound(y, x, smoothness="lipschitz").estimate_right - rise / run) > 0.1
    )


def test_weights_of_one_change_nothing_and_of_zero_drop_the_row():
    y, x = draw()
    weight = 1.0 * (np.arange(len(x)) % 7 > 0)
    plain = jaxrd.smoothness_bound(y[weight > 0], x[weight > 0], triples=2)
    assert bounds(jaxrd.smoothness_bound(y, x, weights=weight, triples=2)) == pytest.approx(
        bounds(plain)
    )


def test_covariates_take_their_curvature_with_them():
    y, x = draw()
    z = 50 * x**2 + np.random.default_rng(1).normal(size=len(x))
    found = jaxrd.smoothness_bound(y + 3 * z, x, covariates=z)
    assert bounds(found) == pytest.approx(bounds(jaxrd.smoothness_bound(y, x, covariates=z)))
    assert 4 < found.ci_lower < 6 < 100 < jaxrd.smoothness_bound(y + 3 * z, x).ci_lower
    assert "net of covariates" in " ".join(found.summary().split())


def test_absorbed_labels_equal_their_indicators():
    y, x = draw()
    level = np.random.default_rng(1).integers(0, 30, len(x))
    labels, indicators = np.array([f"school {k}" for k in level]), np.eye(30)[level][:, 1:]
    absorbed, plain = (
        jaxrd.smoothness_bound(y + level, x, covariates=z) for z in (labels, indicators)
    )
    assert bounds(absorbed) == pytest.approx(bounds(plain), rel=1e-6)


def test_the_summary_accounts_for_a_side_that_rejects_more():
    found = jaxrd.smoothness_bound(*published.lee(), block_size=100)
    words = " ".join(found.summary().split())
    assert found.ci_lower < found.ci_lower_left
    assert f"the left side rejects M below {found.ci_lower_left:.4g}" in words
    y, x = draw()
    flat = jaxrd.smoothness_bound(y - 3 * x * np.abs(x), x)
    assert not bounds(flat)[1].any()
    assert "alone" not in flat.summary()


Y, X = draw()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cluster": X > 0}, "too few clusters"),
        ({"cluster": X > 0, "smoothness": "lipschitz"}, "too few clusters"),
        ({"covariates": Y, "smoothness": "lipschitz"}, "covariates has no meaning"),
        ({"weights": X + 1, "survey_weights": X + 1}, "both given"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.smoothness_bound(Y, X, **given)
