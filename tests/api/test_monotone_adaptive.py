"""`monotone_adaptive`, against a plain NumPy version of Kwon and Kwon's Procedure 2."""

import math
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import jaxrd
from tests.published import lee

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(-1, 1, 500)
SIGMA2 = np.where(X < 0, 0.1, 0.5) * np.exp(-(X**2))
Y = X / 2 + (X < 0) + RANDOM.normal(size=500) * np.sqrt(SIGMA2)
PLANE = RANDOM.uniform(-1, 1, (500, 2))
LOWER = {"side": "lower", "treated": "<", "C_range": (0.2, 3)}


def member(x, treated, C, smaller, delta):
    """Equations 14 and 15 for increasing functions and the ℓ1 norm: weights, bias and modulus."""
    x = x.reshape(len(x), -1)
    up, down = np.maximum(x, 0).sum(1), np.maximum(-x, 0).sum(1)
    harmful, harmless = np.where(treated, up, down), np.where(treated, down, up)
    distance = min(C, 1e12) * harmful + smaller * harmless

    def gaps(mass):
        def level(rows):
            def excess(b):
                return np.sum(np.maximum(b - distance[rows], 0) / SIGMA2[rows]) - mass

            return optimize.brentq(excess, 0, 1e4, xtol=1e-14)

        levels = level(treated), level(~treated)
        return np.maximum(np.where(treated, *levels) - distance, 0), sum(levels)

    mass = optimize.brentq(lambda m: np.sum(gaps(m)[0] ** 2 / SIGMA2) - delta**2, 1e-2, 1e3)
    share = gaps(mass)[0] / SIGMA2 / mass
    return np.where(treated, share, -share), min(C, 1e12) * share @ harmful, gaps(mass)[1]


def limits(found, x, treated, outcomes):
    """The bound for each of many outcomes, and the correlation of the members."""
    z = stats.norm.isf(found.tau)
    parts = [member(x, treated, found.C, smaller, z) for smaller in found.C_grid]
    weights, bias = np.array([p[0] for p in parts]), np.array([p[1] for p in parts])
    covariance = (weights * SIGMA2) @ weights.T
    sd = np.sqrt(covariance.diagonal())
    return (outcomes @ weights.T - bias - z * sd).max(-1), covariance / np.outer(sd, sd)


DESIGNS = {
    "one dimension": (X, X < 0, math.inf),
    "finite C, against the lemma": (X, X >= 0, 4.0),
    "two dimensions": (PLANE, PLANE.sum(1) < 0, math.inf),
    "two dimensions, finite C": (PLANE, (PLANE < 0).all(1), 5.0),
}


@pytest.mark.filterwarnings("ignore:Leverage is above")
@pytest.mark.parametrize("design", DESIGNS)
def test_bound_level_and_coverage(design):
    x, treated, C = DESIGNS[design]
    found = jaxrd.monotone_adaptive(Y, x, C=C, sigma2=SIGMA2, **{**LOWER, "treated": treated})
    bound, correlation = limits(found, x, treated, Y)
    assert found.bound == pytest.approx(bound, abs=2e-4)
    assert found.C_grid == pytest.approx(np.linspace(0.2, 3, len(found.C_grid)))
    normal = np.random.default_rng(1).multivariate_normal(0 * found.C_grid, correlation, 1_000_000)
    assert (normal.max(1) > stats.norm.isf(found.tau)).mean() == pytest.approx(0.05, abs=7e-4)

    # The least favourable function is as high as it can be where treated, and as low elsewhere.
    columns = x.reshape(500, -1)
    worst = np.where(treated, np.maximum(columns, 0).sum(1), np.minimum(columns, 0).sum(1))
    noise = np.random.default_rng(2).normal(size=(20_000, 500)) * np.sqrt(SIGMA2)

    def coverage(mean):
        return (limits(found, x, treated, mean + 2 * treated + noise)[0] <= 2).mean()

    assert coverage(min(C, 1e6) * worst) == pytest.approx(0.95, abs=0.005)
    assert coverage(columns.sum(1)) > 0.945


def test_length_ratio_matches_a_simulation():
    found = jaxrd.monotone_adaptive(Y, X, sigma2=SIGMA2, grid=3, **LOWER)
    noise = np.random.default_rng(3).normal(size=(10_000, 500)) * np.sqrt(SIGMA2)
    noise = np.concatenate([noise, -noise])
    ratios = [
        -limits(found, X, X < 0, slope * X + noise)[0].mean()
        / member(X, X < 0, math.inf, slope, stats.norm.isf(0.05))[2]
        for slope in (0.2, 0.4, 0.6, 0.9, 1.6, 3)
    ]
    assert found.length_ratio == pytest.approx(max(ratios), abs=0.004)


@pytest.mark.filterwarnings("ignore:Leverage is above")
def test_length_ratio_of_a_wide_range_sees_the_small_constants():
    found = jaxrd.monotone_adaptive(Y, X, sigma2=SIGMA2, **{**LOWER, "C_range": (0, 1e6)})
    noise = np.random.default_rng(3).normal(size=(10_000, 500)) * np.sqrt(SIGMA2)
    ratios = [
        -limits(found, X, X < 0, slope * X + noise)[0].mean()
        / member(X, X < 0, math.inf, slope, stats.norm.isf(0.05))[2]
        for slope in (1, 1.5, 2, 3, 4)
    ]
    # The constants checked are a factor of 1.7 apart, so they can straddle the peak.
    assert found.length_ratio == pytest.approx(max(ratios), rel=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Leverage is above")
def test_coverage_with_estimated_variances():
    """At a flat function, which is the least favourable, with uneven noise."""
    noise = np.random.default_rng(4).normal(size=(300, 500)) * np.sqrt(SIGMA2)
    bounds = [jaxrd.monotone_adaptive(y, X, grid=2, alpha=0.2, **LOWER).bound for y in noise]
    assert np.mean(np.array(bounds) <= 0) == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize("shape", [1, 2])
@pytest.mark.parametrize("heteroskedastic", [False, True])
def test_length_ratio_on_the_papers_designs(shape, heteroskedastic):
    """Section 5: uniform or Beta(2, 2) scores, and a ratio below 1.07."""
    x = 2 * np.random.default_rng(5).beta(shape, shape, 500) - 1
    sigma2 = np.exp(-(x**2) * heteroskedastic) / 4
    found = jaxrd.monotone_adaptive(Y, x, sigma2=sigma2, **{**LOWER, "C_range": (0.2, 1)})
    assert 1 < found.length_ratio < 1.07


def test_lee_upper_limit():
    """The paper's 10.52 rests on a grid that it does not give. A dense Procedure 2 gives 9.8."""
    found = jaxrd.monotone_adaptive(*lee(), C_range=(0.1, 0.5), side="upper", alpha=0.025)
    assert found.bound == pytest.approx(9.8, abs=0.05)
    assert 0.025 / len(found.C_grid) < found.tau < 0.025
    stored = pickle.loads(pickle.dumps(found))
    assert stored.to_dict()["C_grid"] == found.C_grid.tolist()
    assert "97.5% upper limit" in stored.summary()


def test_grid_grows_until_the_ratio_settles():
    size = len(jaxrd.monotone_adaptive(Y, X, **LOWER).C_grid)
    ratios = [
        jaxrd.monotone_adaptive(Y, X, grid=j, **LOWER).length_ratio for j in range(2, size + 1)
    ]
    assert (abs(np.diff(ratios)) <= 0.005).tolist() == [False] * (size - 3) + [True]


def test_a_single_constant_gives_theorem_3_1():
    found = jaxrd.monotone_adaptive(Y, X, sigma2=SIGMA2, **{**LOWER, "C_range": (1, 1)})
    assert (found.C_grid.tolist(), found.tau, found.length_ratio) == (
        [1],
        pytest.approx(0.05),
        pytest.approx(1),
    )
    assert found.bound == pytest.approx(limits(found, X, X < 0, Y)[0])


def test_mirror_images():
    def bound(y, x, **options):
        return jaxrd.monotone_adaptive(y, x, **{**LOWER, "grid": 3, **options}).bound

    lower = bound(Y, X)
    assert bound(Y, X, side="upper", treated=">=") == pytest.approx(-lower)
    assert bound(-Y, X, side="upper", direction="decreasing") == pytest.approx(-lower)
    assert bound(Y, -X, treated=">", direction="decreasing") == pytest.approx(lower)
    assert bound(Y + 1e8 + 5 * (X < 0), X) == pytest.approx(lower + 5)
    assert bound(Y, X, C=3) == pytest.approx(lower)


def test_high_leverage_names_a_finite_constant_as_a_cause():
    with pytest.warns(jaxrd.JaxrdWarning, match="Check that C or C_range"):
        jaxrd.monotone_adaptive(Y, X, C=1e4, **{**LOWER, "side": "upper"})


def test_a_constant_outcome_is_warned_of():
    with pytest.warns(jaxrd.JaxrdWarning, match="standard error is 0"):
        found = jaxrd.monotone_adaptive(2.0 * (X < 0), np.floor(4 * X) + 0.5, **LOWER)
    assert found.bound == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"side": "upper"}, "side='lower' is possible"),
        ({"treated": ">="}, "side='upper' is possible"),
        ({"direction": "decreasing"}, "side='upper' is possible"),
        ({"direction": None}, "Neither side"),
        ({"x": PLANE, "treated": PLANE[:, 0] < 0, "direction": ["increasing", None]}, "Neither"),
        ({"x": abs(PLANE) * [1, -1], "treated": abs(PLANE[:, 0]) < 0.5}, "Neither side"),
        ({"side": "both"}, "side='both'"),
        ({"C_range": 1}, "C_range=1"),
        ({"C_range": (2, 1)}, r"C_range=\(2, 1\)"),
        ({"C_range": (-1, 1)}, r"C_range=\(-1, 1\)"),
        ({"C_range": (0, math.inf)}, r"C_range=\(0, inf\)"),
        ({"C_range": (0, 1e308)}, "overflowed"),
        ({"C": 2}, "greatest <= C=2"),
        ({"C": math.nan}, "C=nan"),
        ({"alpha": 0.5}, "alpha=0.5"),
        ({"grid": 17}, "grid=17"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.monotone_adaptive(**{"y": Y, "x": X, **LOWER, **options})


@pytest.mark.parametrize("options", [{"C_range": (0, 3)}, {"C_range": (1, 9), "C": 12}], ids=str)
def test_solving_on_the_nearest_rows_changes_nothing(options, monkeypatch):
    expected = jaxrd.monotone_adaptive(Y, X, **LOWER | options | {"grid": 3}).to_dict()
    monkeypatch.setattr("jaxrd._methods.minimax.adaptive._FEWEST_ROWS", 4)
    found = jaxrd.monotone_adaptive(Y, X, **LOWER | options | {"grid": 3}).to_dict()
    assert (found["bound"], found["length_ratio"]) == pytest.approx(
        (expected["bound"], expected["length_ratio"]), rel=1e-8
    )
