import pickle
import tracemalloc

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from bench import coverage_designs
from jaxrd import InputError, JaxrdWarning, honest_boundary, honest_conditional
from tests.helpers import NUMBERS
from tests.published import arguments, designs

POINTS = np.array([[0, 0.6], [0, 0.3], [0.3, 0], [0.6, 0]])


def border(n=3000, seed=0):
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1, (n, 2))
    treated = (x < 0).any(1)
    return x[:, 0] ** 2 / 2 + treated * (1 + x[:, 1]) + random.normal(size=n), x, treated


Y, X, TREATED = border()
ROWS = np.arange(len(Y))


def fit(y=Y, x=X, **options):
    return honest_boundary(y, x, **{"treated": TREATED, "at": POINTS, "M": 1} | options)


def assert_close(first, second, rtol=1e-6, names=NUMBERS):
    for name in names:
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), rtol, err_msg=name)


def rmse(result):
    return np.hypot(result.max_bias, result.pilot_std_error)


@pytest.mark.filterwarnings("ignore:Leverage")
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(c, marks=[pytest.mark.slow] * c["args"].get("average", 0))
        for c in designs("boundary")
    ],
)
def test_reference_cases(case):
    is_boundary = case["function"] == "honest_boundary"
    result = (honest_boundary if is_boundary else honest_conditional)(**arguments(case))
    for name, expected in case["expect"].items():
        found = rmse(result) if name == "rmse" else getattr(result, name)
        assert found == pytest.approx(expected, rel=case["rtol"])


@pytest.mark.parametrize("kernel", ["optimal", "triangular"])
def test_a_row_is_the_single_call_and_its_weights_give_the_estimate(kernel):
    table, alone = fit(kernel=kernel), fit(kernel=kernel, at=POINTS[2], average=True)
    assert [getattr(table, name)[2] for name in NUMBERS] == pytest.approx(
        [getattr(alone, name) for name in NUMBERS], nan_ok=True
    )
    assert table.cutoff[2] == (0.3, 0)
    assert alone.estimator_weights @ Y == pytest.approx(alone.estimate)


def test_the_mean_is_exact_for_planes_and_more_precise_than_a_point():
    mean = fit(average=True)
    planes = X @ [2, -3] + TREATED * (1 + X[:, 1])
    assert mean.estimator_weights @ planes == pytest.approx(1 + POINTS[:, 1].mean())
    assert rmse(mean) < 0.8 * rmse(fit()).mean()


def test_neighbour_variances_match_a_dense_computation():
    result = fit(at=POINTS[0], average=True)
    used = np.flatnonzero(result.estimator_weights)
    distance = np.linalg.norm(X[used, None] - X, axis=2) + 9 * (TREATED[used, None] != TREATED)
    planes = np.c_[np.ones(len(X)), X]
    planes = np.c_[planes, planes * TREATED[:, None]]
    root = np.sqrt(abs(result.estimator_weights))
    net = Y - planes @ np.linalg.lstsq(planes * root[:, None], Y * root)[0]
    residuals = net[used] - net[distance.argsort(1)[:, 1:4]].mean(1)
    variance = 0.75 * (result.estimator_weights[used] ** 2 @ residuals**2)
    assert result.std_error**2 == pytest.approx(variance)


@pytest.mark.parametrize("ways", [0, 1, 2])
def test_residual_variances_match_a_dense_computation(ways):
    codes = [ROWS % 61, ROWS % 47][:ways]
    result = fit(at=POINTS[0], average=True, se="ehw", cluster=codes or None)
    a, design = result.estimator_weights, np.c_[np.ones(len(Y)), X]
    design, root = np.c_[design, design * TREATED[:, None]], np.sqrt(abs(a))
    scores = a * (Y - design @ np.linalg.lstsq(design * root[:, None], Y * root)[0])
    each = [(np.bincount(way, scores) ** 2).sum() for way in codes or [ROWS]]
    if ways == 2:
        each.append(sum(each) - (np.bincount(ROWS % (61 * 47), scores) ** 2).sum())
    assert result.std_error**2 == pytest.approx(max(each))


@pytest.mark.parametrize("kernel", ["optimal", "triangular"])
def test_cells_give_the_fit_of_their_rows(kernel):
    x = np.floor(X * 8) / 8 + 1 / 16
    cells, cell, size = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    means, options = np.bincount(cell, Y) / size, {"kernel": kernel, "at": POINTS[:2]}
    merged = fit(means, cells, treated=(cells < 0).any(1), weights=size, sigma2=1 / size, **options)
    names = ("estimate", "std_error", "max_bias", "effective_n")
    assert_close(merged, fit(x=x, sigma2=np.ones(len(Y)), **options), 1e-2, names)


def test_survey_weights_tilt_the_weights_and_have_no_scale():
    weight = 1.0 + ROWS % 2
    first, second = (fit(survey_weights=s * weight, at=POINTS[0], average=True) for s in (1, 99))
    assert_close(first, second)
    odd, even = (abs(first.estimator_weights[k::2]).sum() for k in (1, 0))
    assert odd / even == pytest.approx(2, rel=0.25)


def test_units_order_and_offsets_do_not_matter():
    order, unit = np.random.default_rng(0).permutation(len(Y)), np.array([1e3, 1e-2])
    moved = {"treated": TREATED[order], "at": POINTS * unit + [4e6, 0], "scale": 1 / unit}
    assert_close(fit(1e6 + Y[order], X[order] * unit + [4e6, 0], **moved), fit(), 1e-5)


def test_names_missing_rows_and_a_table_of_points():
    frame = pd.DataFrame({"y": Y, "east": X[:, 0], "north": X[:, 1], "inside": TREATED})
    frame.loc[0, "north"] = np.nan
    points = pd.DataFrame({"north": POINTS[:, 1], "east": POINTS[:, 0]})
    named = {"data": frame, "treated": "inside", "at": points}
    table = pickle.loads(pickle.dumps(fit("y", ["east", "north"], **named)))
    assert_close(table, fit(Y[1:], X[1:], treated=TREATED[1:]))
    assert table.n_dropped[0] == 1
    assert "(east, north)" in table.summary()
    mean = fit("y", ["east", "north"], average=True, **named | {"at": points.iloc[0]})
    assert mean.estimate == pytest.approx(table.estimate[0])
    assert mean.estimator_weights @ Y == pytest.approx(mean.estimate)


def test_the_band_follows_the_correlation_between_points(monkeypatch):
    known = {"sigma2": np.ones(len(Y)), "kernel": "triangular", "h": 1.2}
    weights = np.array([fit(at=p, average=True, **known).estimator_weights for p in POINTS / 4])
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(4), weights @ weights.T, 100_000)
    expected = np.quantile(abs(draws).max(1), 0.95)
    assert fit(at=POINTS / 4, **known).band_critical_value == pytest.approx(expected, abs=0.02)
    monkeypatch.setattr("jaxrd._designs.boundary.points._MOST_SCORES", 5000)
    assert fit(at=POINTS / 4, **known).band_critical_value == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("kernel", ["optimal", "triangular"])
def test_tuning_on_a_share_of_the_rows_costs_little(kernel, monkeypatch):
    y, x, treated = border(40_000)
    options = {"treated": treated, "sigma2": np.ones(len(y)), "kernel": kernel, "at": POINTS[:2]}
    quick = fit(y, x, **options)
    monkeypatch.setattr("jaxrd._designs.boundary.sites._TUNING_ROWS", len(y))
    np.testing.assert_allclose(rmse(quick), rmse(fit(y, x, **options)), 5e-3)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_points(monkeypatch):
    monkeypatch.setattr("jaxrd._designs.boundary.points._MOST_SCORES", 100_000)
    (y, x, treated), peaks = border(30_000), []
    for count in (8, 24):
        tracemalloc.start()
        fit(y, x, treated=treated, at=np.linspace([0, 0], [0, 1], count), M=0, se="ehw")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("treated", [">=", "<"])
def test_a_conditional_effect_is_a_boundary_effect(treated):
    days, age = np.floor(100 * X[:, 0]), 40 + 20 * X[:, 1]
    age[0] = np.nan
    frame = {"y": Y, "day": np.datetime64("2020-01-01") + days.astype("m8[D]"), "age": age}
    options = {"M": 1, "scale": [0.01, 0.05]}
    table = honest_conditional(
        "y",
        "day",
        data=frame,
        cutoff="2020-01-11",
        treated=treated,
        given="age",
        at=[30, 45],
        **options,
    )
    same = fit(x=np.c_[days, age], treated=days >= 10, at=[[10, 30], [10, 45]], **options)
    sign = 1 if treated == ">=" else -1
    np.testing.assert_allclose(table.estimate, sign * same.estimate, 1e-6)
    assert_close(table, same, names=("std_error", "max_bias", "n_left", "h_right", "n_dropped"))
    assert table.cutoff.tolist() == [30, 45]


def test_most_rows_may_lie_at_the_point_itself():
    x = np.floor(3 * X[:, 0])
    table = fit(x=x, treated=x >= 0, at=0, M=9, kernel="triangular")
    assert table.n_right[0] >= np.count_nonzero(x == 0)


def test_a_coarse_score_is_not_mistaken_for_a_gap():
    honest_conditional(Y, np.floor(3 * X[:, 0]), given=X[:, 1], at=0, M=0.1, scale=[1, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": [[0, 0.5], [-0.8, -0.8]]}, r"point -0.8, -0.8 lies far from the untreated"),
        ({"M": 1e4}, "At 4 of 4 points: Leverage"),
        ({"cluster": ROWS % 8}, "few clusters"),
        ({"y": 1.0 * TREATED}, "standard error is 0"),
    ],
)
def test_warnings(options, message):
    with pytest.warns(JaxrdWarning, match=message) as caught:
        assert "Warning:" in fit(**options).summary()
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"M": None}, "no rule of thumb"),
        ({"M": -1}, "not negative"),
        ({"scale": [1, 2, 3]}, "one for each"),
        ({"x": np.tile(X, 3)}, "limit of 5"),
        ({"x": np.c_[X[:, 0], 2 * X[:, 0]], "treated": X[:, 0] < 0}, "lie on a line"),
        ({"treated": ROWS < 3}, "3 treated rows are too few"),
        ({"treated": ROWS < 0}, "no treated rows"),
        ({"treated": ">="}, "boolean column"),
        ({"at": [0, 0, 0]}, "a sequence of points"),
        ({"at": [0, np.nan]}, "finite"),
        ({"at": []}, "a sequence of points"),
        ({"h": 1}, "kernel='triangular'"),
        ({"kernel": "triangular", "h": 1e-3}, "Use a larger h"),
        ({"kernel": "uniform"}, "'optimal', 'triangular'"),
        ({"cluster": TREATED}, "only one cluster"),
        ({"y": 1e200 * Y}, "Rescale"),
        ({"treatment": TREATED}, "a pair"),
        ({"order": 2}, "no option"),
    ],
)
def test_bad_boundary_input(options, message):
    with pytest.raises(InputError, match=message):
        fit(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": None}, "2 positive numbers"),
        ({"scale": 1}, "2 positive numbers"),
        ({"given": np.tile(X, 3)[:, :5]}, "limit of 5"),
        ({"given": X[1:, 1]}, "given has 2999 rows"),
        ({"given": np.where(TREATED, "a", "b")}, "given"),
        ({"given": np.ones(len(Y))}, "constant"),
        ({"cutoff": 5}, "holds for no row"),
    ],
)
def test_bad_conditional_input(options, message):
    usual = {"given": X[:, 1], "at": 0, "M": 1, "scale": [1, 1]}
    with pytest.raises(InputError, match=message):
        honest_conditional(Y, X[:, 0], **usual | options)


def test_plots():
    matplotlib.use("Agg")
    table = fit()
    ax = table.plot()
    np.testing.assert_allclose(ax.lines[0].get_ydata(), table.estimate)
    assert ax.figure.axes[1].get_xlabel() == "x[0]"
    table = honest_conditional(Y, X[:, 0], given=X[:, 1], at=[0.5, 0], M=1, scale=[1, 1])
    np.testing.assert_allclose(
        table.plot().lines[0].get_xydata().T, [[0, 0.5], table.estimate[::-1]]
    )
    assert fit(at=POINTS[0]).plot().get_yticklabels()[0].get_text() == "0, 0.6"
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"kernel": "triangular", "cluster": ROWS % 99}])
def test_jax_agrees(options):
    options = options | {"average": not options, "at": POINTS[:2]}
    assert_close(fit(backend="jax", **options), fit(backend="numpy", **options), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["Border, one point", "Conditional effect, near the covariate's limit"]
)
def test_coverage_at_a_least_favourable_mean(name):
    assert coverage_designs.measure(coverage_designs.DESIGNS[name], 500).coverage >= 0.94
