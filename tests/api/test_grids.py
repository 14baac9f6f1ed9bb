"""Fits over a grid of smoothness bounds, and over a grid of bandwidths."""

import math

import numpy as np
import pytest

import jaxrd
from jaxrd._engine.packing import vary
from tests import oracle
from tests.helpers import applied, assert_row, sample, without_advice


def test_sensitivity_rows_equal_single_fits():
    y, x = sample()
    grid = [2, 0, 0.5, 30]
    table = jaxrd.sensitivity(y, x, M=grid)
    for row, M in enumerate(grid):
        assert_row(table, row, jaxrd.honest(y, x, M=M))


@pytest.mark.parametrize("grid", [[0.1], [1, 10, 100, 1000], [1e4]])
def test_breakdown_is_where_the_interval_first_holds_the_null(grid):
    y, x = sample()
    with without_advice():
        breakdown = jaxrd.sensitivity(y, x, M=grid, null=0.4).breakdown
        assert jaxrd.honest(y, x, M=breakdown).ci_lower == pytest.approx(0.4, abs=1e-6)
        assert all(
            jaxrd.honest(y, x, M=M).ci_lower > 0.4 for M in np.linspace(0, breakdown * 0.9999, 30)
        )


def test_breakdown_at_its_two_extremes():
    y, x = sample()
    assert jaxrd.sensitivity(y, x, M=[1, 2], null=jaxrd.honest(y, x, M=0).estimate).breakdown == 0
    with without_advice():
        unreachable = jaxrd.sensitivity(y, x, M=[1, 2], null=1e30)
    assert unreachable.breakdown == math.inf
    assert "No M makes the interval hold" in unreachable.summary()


def test_sensitivity_in_a_fuzzy_design_and_with_optimal_weights():
    columns = applied()
    options = {name: columns[name] for name in ("y", "x", "treatment")} | {"h": 0.6}
    table = jaxrd.sensitivity(**options, M=[(1, 0.01), (100, 1)])
    assert_row(table, 1, jaxrd.honest(**options, M=(100, 1)))
    at_breakdown = jaxrd.honest(**options, M=(table.breakdown, table.breakdown / 100))
    assert at_breakdown.ci_lower == pytest.approx(0, abs=1e-6)

    y, x = sample()
    options = {"kernel": "optimal", "smoothness": "taylor"}
    assert_row(
        jaxrd.sensitivity(y, x, M=[1, 2], null=0.5, **options),
        1,
        jaxrd.honest(y, x, M=2, **options),
    )


@pytest.mark.parametrize(
    ("grid", "paired"),
    [
        ([(1, 3)], lambda M: 3 * M),
        ([(500, 30), (900, 90)], lambda M: 0.06 * M),
        ([(0, 0), (0.01, 0.05), (0.1, 0.2)], lambda M: 2 * M),
        ([(1, 0), (1, 3), (99, 0), (99, 3), (99, 1)], lambda M: 3),
        ([(0, 3)], lambda M: 3),
    ],
    ids=["one pair", "below the grid", "above the grid", "ties", "no ray"],
)
def test_a_fuzzy_breakdown_joins_the_pairs_and_scales_the_nearest_beyond_them(grid, paired):
    options = {name: applied()[name] for name in ("y", "x", "treatment")} | {"h": 0.6}
    with without_advice():
        table = jaxrd.sensitivity(**options, M=grid, null=1.2)
        M = table.breakdown, paired(table.breakdown)
        assert jaxrd.honest(**options, M=M).ci_lower == pytest.approx(1.2)
    assert f"with the treatment's bound at {M[1]:.4g}." in " ".join(table.summary().split())


@pytest.mark.parametrize("first", [10, 20])
def test_fuzzy_breakdown_below_the_grid(first):
    """The pair (0, 40) holds the null, but on the ray the first to do so is near (11, 45)."""
    random = np.random.default_rng(0)
    x, _ = random.uniform(-1, 1, 4000), random.normal(size=4000)
    took = 1.0 * (random.random(4000) < 0.3 + 0.3 * (x >= 0))
    options = {"y": x + 0.6 * took + random.normal(0, 0.3, 4000), "x": x, "treatment": took}
    with without_advice():
        found = jaxrd.sensitivity(**options, M=np.outer([1, 2, 4], [first, 4 * first])).breakdown
        below = [jaxrd.honest(**options, M=(M, 4 * M)) for M in np.linspace(0, 0.99 * found, 40)]
        there = jaxrd.honest(**options, M=(found, 4 * found))
        assert jaxrd.honest(**options, M=(0, 40)).ci_lower < 0
    assert all(fit.ci_lower > 0 for fit in below)
    assert there.ci_lower == pytest.approx(0, abs=1e-6)
    assert 10 < found < 20


def test_a_fuzzy_breakdown_of_zero_does_not_blame_the_conventional_interval():
    options = {name: applied()[name] for name in ("y", "x", "treatment")} | {"h": 0.6}
    with without_advice():
        table = jaxrd.sensitivity(**options, M=[(0, 30), (1, 30)], null=1.2)
    assert table.breakdown == 0 < jaxrd.honest(**options, M=0).ci_lower - 1.2
    assert "conventional" not in table.summary()


def test_a_failed_fit_at_zero_is_not_a_breakdown(monkeypatch):
    """An outlier at 1e9 does this to a uniform cubic."""

    def spoiled(run, request, job, M, h, tile):
        return vary(run, request, job, np.where(M > 0, M, np.nan), h, tile)

    with without_advice():
        expected = jaxrd.sensitivity(*sample(), M=[0, 1], null=0.4).breakdown
        monkeypatch.setattr("jaxrd._designs.cutoff.sensitivity.vary", spoiled)
        table = jaxrd.sensitivity(*sample(), M=[0, 1], null=0.4)
    assert table.status[0] != "ok"
    assert table.breakdown == pytest.approx(expected)
    assert expected > 1


@pytest.mark.parametrize("M", [None, [], [1, -1], [[1, 2]]])
def test_sensitivity_refuses_a_bad_grid(M):
    with pytest.raises(jaxrd.InputError, match="Pass a sequence"):
        jaxrd.sensitivity(*sample(), M=M)


GRID = np.geomspace(0.25, 1, 6)


@pytest.mark.parametrize("used", [(), ("treatment", "covariates", "cluster", "weights")])
def test_band_rows_equal_single_fits_and_its_correlation_the_oracles(used):
    columns = applied()
    options = {name: columns[name] for name in ("y", "x", *used)} | {"M": (2, 0.5) if used else 2}
    table = jaxrd.bandwidth_band(**options, h=GRID)
    for row, h in enumerate(GRID):
        assert_row(table, row, jaxrd.honest(**options, h=h))
    scores = np.array([oracle.scores(**options, h=h, se="ehw" if used else "nn") for h in GRID])
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(6), scores @ scores.T, 400_000)
    expected = np.quantile(np.abs(draws / table.std_error).max(1), 0.95)
    assert table.band_critical_value == pytest.approx(expected, abs=0.015)
    half = table.max_bias + table.band_critical_value * table.std_error
    np.testing.assert_allclose(
        [table.band_lower, table.band_upper], [table.estimate - half, table.estimate + half]
    )


def test_the_default_grid_surrounds_the_optimal_bandwidth():
    y, x = sample(5000)
    table = jaxrd.bandwidth_band(y, x)
    assert_row(table, 20, jaxrd.honest(y, x))
    assert table.h_left[-1] / table.h_left[0] == pytest.approx(4)
    assert table.band_critical_value == pytest.approx(jaxrd.snooping_cv(4).value, abs=0.04)


@pytest.mark.slow
def test_the_band_survives_snooping_and_the_pointwise_interval_does_not():
    random, x, covered = np.random.default_rng(0), np.linspace(-1, 1, 900), []
    for _ in range(250):
        y = x + random.normal(size=900)
        table = jaxrd.bandwidth_band(y, x, M=0, h=np.geomspace(0.15, 1, 6), alpha=0.2)
        picked = np.argmax(np.abs(table.estimate) / table.std_error)
        limits = [(table.band_lower, table.band_upper), (table.ci_lower, table.ci_upper)]
        covered.append([lower[picked] <= 0 <= upper[picked] for lower, upper in limits])
    band, pointwise = np.mean(covered, 0)
    assert band == pytest.approx(0.8, abs=0.06)
    assert pointwise < 0.65


def test_a_bandwidth_too_narrow_spoils_only_its_row():
    with pytest.warns(jaxrd.JaxrdWarning, match="1 of 6 rows could not be fitted"):
        table = jaxrd.bandwidth_band(*sample(900), M=1, h=[1e-9, *GRID[1:]])
    assert np.isnan(table.band_lower).tolist() == [True] + [False] * 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"h": [0.5, -1]}, "positive bandwidths"),
        ({"h": np.linspace(0.1, 1, 5000)}, "past the limit"),
        ({"kernel": "optimal", "smoothness": "taylor"}, "kernel that has a bandwidth"),
    ],
)
def test_band_refuses_bad_options(options, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.bandwidth_band(*sample(), **options)


def test_breakdown_finds_a_short_range_in_which_the_interval_holds_the_null():
    random = np.random.default_rng(19)
    x = random.uniform(-1, 1, 500)
    y = 0.5 * (x > 0) + random.normal(size=500) * 0.6
    with without_advice():
        assert jaxrd.honest(y, x, M=7).ci_lower < 0 < jaxrd.honest(y, x, M=50).ci_lower
        assert jaxrd.sensitivity(y, x, M=[1, 10, 100, 1000]).breakdown < 7


def test_known_variances_give_the_bands_exact_correlation():
    x, cells = np.arange(-10, 10) + 0.5, np.full(20, 1000)
    options = {"M": 0, "h": [3, 5, 9], "weights": cells, "sigma2": 1 / cells}
    a = np.array(
        [oracle.regression(x, oracle.kernel_mass(x, h, "triangular"), 1)[0] for h in (3, 5, 9)]
    )
    draws = np.random.default_rng(0).normal(size=(400_000, 20)) @ (a.T / np.linalg.norm(a, axis=1))
    table = jaxrd.bandwidth_band(np.cos(x), x, **options)
    assert table.band_critical_value == pytest.approx(
        np.quantile(np.abs(draws).max(1), 0.95), abs=0.015
    )
