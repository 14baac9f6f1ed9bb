"""`examine_bound`, against the formulas written out and against `honest` on other rows."""

import json
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import jaxrd
from tests.helpers import applied, assert_same, sample

pytestmark = pytest.mark.filterwarnings("ignore::jaxrd.JaxrdWarning")

DATA = applied(1500)
DATA |= {"jumpy": DATA["covariates"][:, 0] + 4 * abs(DATA["x"]) * DATA["x"]}
DATA |= {"school": DATA["cluster"].astype(str) + "a", "variance": np.full(1500, 0.8)}
DATA |= {"z": DATA.pop("covariates")[:, 0], "mark": np.floor(12 * DATA["x"]) / 12}
DESIGNS = {
    "plain": {},
    "near": {"M": "near"},
    "left": {"treated": "<", "cutoff": 0.1, "kernel": "uniform"},
    "clustered": {"cluster": "cluster"},
    "weighted": {"weights": "weights", "two_bandwidths": True},
    "survey": {"survey_weights": "weights", "donut": 0.03},
    "fuzzy": {"treatment": "treatment"},
    "adjusted": {"covariates": ["z", "jumpy"], "M": 3},
    "absorbed": {"covariates": ["school", "z"]},
    "all": {"treatment": "treatment", "covariates": "z", "cluster": "cluster", "treated": "<="},
    "taylor": {"smoothness": "taylor", "M": 3},
    "optimal": {"smoothness": "taylor", "M": 3, "kernel": "optimal"},
    "constant": {"order": 0, "covariates": "jumpy", "M": 3},
    "quadratic": {"order": 2, "covariates": ["school", "jumpy"], "M": 30},
    "kink": {"derivative": 1, "M": 30},
    "fuzzy kink": {"derivative": 1, "M": (30, 1), "treatment": "jumpy", "treated": "<"},
    "known": {"sigma2": "variance", "h": np.inf, "M": 1},
}


def examine(**options):
    return jaxrd.examine_bound("y", "x", data=DATA, **options)


def words(result):
    return " ".join(result.summary().split())


def drawn_means(report):
    """The curves as (x, y), nearest the cutoff first: left and right at each bound."""
    ax = Figure().subplots()
    report.plot(ax)
    return [line.get_data() for line in ax.lines if line.get_linewidth() == 2]


@pytest.mark.parametrize("name", DESIGNS)
def test_the_drawn_mean_jumps_by_the_estimate_less_its_worst_bias(name):
    options = DESIGNS[name]
    report = examine(**options)
    fit, (left, right, *_) = report.fit, drawn_means(report)
    assert_same(fit, jaxrd.honest("y", "x", data=DATA, **options))
    assert left[0][0] == right[0][0] == options.get("cutoff", 0)
    if options.get("derivative"):
        ends = [np.polyfit(x[:6], y[:6], 3)[-2] for x, y in (left, right)]
    else:
        ends = left[1][0], right[1][0]
    jump = (ends[1] - ends[0]) * (-1 if "<" in options.get("treated", "") else 1)
    assert jump - fit.estimate == pytest.approx(-np.sign(fit.estimate) * fit.max_bias, rel=1e-6)
    assert report.to_dict()["least_favourable_jumps"][0] == pytest.approx(jump)
    assert (report.trimming.status == "ok").all()


def test_the_drawn_mean_is_a_line_through_the_outcome_less_a_parabola():
    y, x = sample(2000)
    report = jaxrd.examine_bound(y, x, M=2, null=3)
    h, curves = report.fit.h_left, drawn_means(report)
    assert len(curves) == 4
    for k, (at, drawn) in enumerate(curves):
        bend = (2, report.breakdown_at_h)[k // 2] * (1, -1)[k % 2] / 2  # the null is above
        rows = ((x >= 0) == k % 2) & (abs(x) < h)
        rest = y[rows] + bend * x[rows] ** 2
        line = np.polyfit(x[rows], rest, 1, w=np.sqrt(1 - abs(x[rows]) / h))
        np.testing.assert_allclose(drawn, np.polyval(line, at) - bend * at**2, atol=1e-9)
        assert abs(at[-1]) == pytest.approx(min(2 * h, abs(x[(x >= 0) == k % 2]).max()))


def test_the_drawn_mean_keeps_within_m_with_covariates():
    for x, y in drawn_means(examine(covariates=["school", "jumpy"], M=3))[:2]:
        assert abs(np.diff(y, 2) / np.diff(x)[0] ** 2).max() == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize("name", ["plain", "clustered", "fuzzy", "adjusted", "optimal"])
def test_the_breakdown_at_h_solves_the_normal_equation(name):
    report = examine(**DESIGNS[name], null=0.25)
    fit = report.fit
    T = abs(fit.estimate - 0.25) / fit.std_error
    t = optimize.brentq(lambda t: stats.norm.cdf([t - T, -t - T]).sum() - 0.05, 0, T)
    assert report.breakdown_at_h == pytest.approx(t * fit.std_error * fit.M / fit.max_bias, 1e-6)


@pytest.mark.parametrize(
    "options",
    [{"M": 0}, {"M": 2, "small_sample": True}, {"M": (2, 1), "treatment": "treatment"}],
    ids=str,
)
def test_the_breakdown_values_are_those_of_sensitivity(options):
    report, grid = examine(**options), options | {"M": [options["M"]]}
    for found, h in (report.breakdown, None), (report.breakdown_at_h, report.fit.h_left):
        assert found == pytest.approx(jaxrd.sensitivity("y", "x", data=DATA, **grid, h=h).breakdown)


def test_an_interval_that_holds_the_null_breaks_down_at_0():
    report = examine(M=2, null=examine(M=2).fit.estimate)
    assert report.breakdown_at_h == 0
    assert len(drawn_means(report)) == 2
    assert "even at M = 0" in words(report)


@pytest.mark.parametrize("name", ["plain", "near", "survey", "all"])
def test_trimming_is_honest_on_the_nearer_rows(name):
    options, x = DESIGNS[name], DATA["x"]
    table, outside = examine(**options).trimming, x[abs(x) >= options.get("donut", 0)]
    left, right = np.sort(outside[outside < 0]), np.sort(outside[outside > 0])
    assert table.group.tolist() == ["1 row", "2 rows", "3 rows", "1%", "2%", "5%", "10%"]
    for row, counts in (1, (2, 2)), (6, (-(-len(left) // 10), -(-len(right) // 10))):
        kept = (left[counts[0]] <= x) & (x <= right[-1 - counts[1]])
        fit = jaxrd.honest("y", "x", data={k: v[kept] for k, v in DATA.items()}, **options)
        assert (table.M[row], table.ci_lower[row]) == pytest.approx((fit.M, fit.ci_lower), 1e-5)


def test_a_bound_that_hangs_on_one_far_row_is_fragile():
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, 2000)
    y = 3 * x * x + (x >= 0) + random.normal(0, 0.05, 2000)
    assert not jaxrd.examine_bound(y, x).to_dict()["is_fragile"]
    report = jaxrd.examine_bound(np.r_[y, -20], np.r_[x, 1.3])
    assert report.to_dict()["is_fragile"]
    assert "Fragile." in words(report)
    far = 1.3 / report.fit.h_right
    assert f"{far:.1f} bandwidths to the right of the cutoff, at the farthest row" in words(report)


def test_robustness_flags_far_rows_as_fragility():
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, 2000)
    y = 3 * x * x + (x >= 0) + random.normal(0, 0.05, 2000)

    assert "trimming" not in jaxrd.robustness(y, x).to_dict()["concerns"]["fragility"]
    y, x = np.r_[y, -20], np.r_[x, 1.3]
    assert "trimming" in jaxrd.robustness(y, x).to_dict()["concerns"]["fragility"]
    assert jaxrd.robustness(y, x, M=6).trimming is None


def test_a_verdict_that_hangs_on_far_rows_is_fragile():
    y, x = sample(2000)
    first = jaxrd.examine_bound(y + 5 * x * x, x)
    assert not first.to_dict()["is_fragile"]
    limits = np.r_[first.fit.ci_lower, first.trimming.ci_lower]
    between = (limits.min() + limits.max()) / 2
    assert jaxrd.examine_bound(y + 5 * x * x, x, null=between).to_dict()["is_fragile"]
    checks = jaxrd.robustness(y + 5 * x * x - between * (x >= 0), x, placebos=[])
    assert "but not after dropping" in checks.to_dict()["findings"]["trimming"]["words"]


@pytest.mark.parametrize("name", ["plain", "left", "weighted", "survey", "absorbed", "all"])
def test_the_peak_attains_the_bound(name):
    report = examine(**DESIGNS[name])
    assert report.to_dict()["peak"]["M"] == pytest.approx(report.fit.M, rel=1e-7)


@pytest.mark.parametrize("n", [500, 60_000])
def test_the_peak_may_lie_inside_a_side(n):
    x = np.random.default_rng(0).uniform(-1, 1, n)
    y = np.where(x < 0, x * x - (x + 0.4) ** 4 / 3, x)
    peak = jaxrd.examine_bound(y, x, h=0.2).to_dict()["peak"]
    assert peak == {"side": "left", "M": pytest.approx(2, 1e-5), "x": pytest.approx(-0.4, 1e-5)}


@pytest.mark.parametrize("options", [{}, {"covariates": "z"}, {"weights": "size"}], ids=str)
@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("few_rows", [1000, 10_000])
def test_a_fits_summary_says_where_the_default_was_attained(
    options, is_lazy, few_rows, monkeypatch
):
    monkeypatch.setattr("jaxrd._designs.lazy.fits.FEW_ROWS", few_rows)
    random = np.random.default_rng(0)
    x, noise = random.uniform(-1, 1, 5000), random.normal(size=(2, 5000))
    y = np.where(x < 0, x * x - (x + 0.4) ** 4 / 3, x) + 1e-4 * noise[0]
    z = noise[1] + 9 * (x > 0) * x**4  # which would move the peak, if it were left in
    data = {"y": y + z * ("covariates" in options), "x": x + 5, "z": z, "size": 1 + (noise[1] > 0)}
    table = pytest.importorskip("polars").LazyFrame(data) if is_lazy else data
    fit, eager = (jaxrd.honest("y", "x", data=d, cutoff=5, h=0.1, **options) for d in (table, data))
    assert_same(fit, eager, 1e-4, ["estimate", "M", "h_left"])
    for result in fit, pickle.loads(pickle.dumps(fit)):
        assert "M was attained 4.0 bandwidths to the left of the cutoff." in words(result)


def test_only_the_default_rule_is_said_to_be_attained():
    y, x = sample()
    assert "of the point" in words(jaxrd.honest_at(y, x, at=0.5))
    assert words(jaxrd.honest("y", "x", data=DATA, treatment="treatment")).count("attained") == 2
    for M in 2, "near":
        assert "attained" not in words(jaxrd.honest(y, x, M=M))


def test_the_near_rule_names_its_term_and_says_when_it_is_noise():
    y, x = sample(2000)
    bent = words(jaxrd.examine_bound(y - np.sin(2 * x) + 5 * (x < 0) * x * x, x, M="near"))
    assert "on the left" in bent
    assert "reflects noise" not in bent
    assert "reflects noise" in words(jaxrd.examine_bound(y - np.sin(2 * x), x, M="near"))


@pytest.mark.parametrize("is_clustered", [False, True])
def test_curvature_at_placebo_points_is_least_squares(is_clustered):
    options = {"cluster": "cluster"} if is_clustered else {}
    points = examine(M=2, h=0.3, weights="weights", **options).to_dict()["curvatures"]
    assert [point["bandwidths"] for point in points] == [-3, -2, -1, 1, 2, 3]
    for point in points:
        rows = abs(DATA["x"] - 0.3 * point["bandwidths"]) <= 0.3
        X, y, w = np.vander(DATA["x"][rows], 3), DATA["y"][rows], DATA["weights"][rows]
        solve = np.linalg.solve(X.T * w @ X, X.T * w)
        labels = DATA["cluster"][rows] if is_clustered else np.arange(len(y))
        scores, count = np.bincount(labels, 2 * solve[0] * (y - X @ solve @ y)), len(set(labels))
        variance = scores @ scores * count / (count - 1) * (len(y) - 1) / (len(y) - 3)
        assert point["curvature"] == pytest.approx(2 * solve[0] @ y)
        assert point["std_error"] == pytest.approx(np.sqrt(variance))


def test_placebo_points_catch_a_bound_that_is_too_small():
    y, x = sample(5000)
    y = y - np.sin(2 * x) + 10 * x * x
    assert "may be too small" in words(jaxrd.examine_bound(y, x, M=5, h=0.3))
    assert "may be too small" not in words(jaxrd.examine_bound(y, x, M=25, h=0.3))


@pytest.mark.parametrize("M", [None, "near", 2])
def test_a_benchmark_lends_its_rules_bound_to_the_outcome(M):
    data = DATA | {
        "empty": np.full(1500, np.nan),
        "gaps": np.where(DATA["z"] > 1, np.nan, DATA["z"]),
    }
    names = ["empty", "jumpy", "gaps"]
    table = jaxrd.examine_bound("y", "x", data=data, M=M, benchmarks=names).benchmarks
    assert table.outcome.tolist() == names
    assert (table.status == "ok").tolist() == [False, True, True]
    for row in 1, 2:
        bound = jaxrd.honest(names[row], "x", data=data, M=None if M == 2 else M).M
        fit = jaxrd.honest("y", "x", data=data, M=bound)
        assert (table.M[row], table.ci_lower[row]) == pytest.approx((bound, fit.ci_lower))


def test_a_benchmark_that_is_a_covariate_keeps_its_own_bound():
    report = examine(covariates="jumpy", treatment="treatment", benchmarks=["jumpy"])
    assert report.benchmarks.M[0] == pytest.approx(jaxrd.honest("jumpy", "x", data=DATA).M)
    assert report.benchmarks.M_treatment[0] == report.fit.M_treatment


def test_the_meaning_is_the_departure_from_a_chord():
    report = examine(M=4, h=0.5)
    assert report.to_dict()["departure"] == 0.125
    assert f"{0.125 / DATA['y'].std():.2g} standard deviations" in words(report)
    assert "looks like a jump" in words(report)


def test_the_report_pickles_and_is_a_page_that_loads_nothing():
    data = DATA | {"<b>$R$": DATA["z"]}
    report = jaxrd.examine_bound("y", "mark", data=data, M="near", benchmarks=["<b>$R$"])
    stored = pickle.dumps(report)
    assert b"jaxrd._" not in stored
    copy = pickle.loads(stored)
    assert copy.summary() == report.summary()
    assert json.loads(json.dumps(copy.to_dict(), allow_nan=False)) == report.to_dict()
    page = copy.to_html()
    assert page.isascii()
    assert "&lt;b&gt;$R$" in page
    assert not any(part in page for part in ("<b>$R", "<script", "http"))


def test_few_values_leave_out_only_what_they_cannot_give():
    x = np.repeat([-2.0, -1, 1, 2], 30)
    y = np.random.default_rng(0).normal(size=120) + 3 * (x > 0)
    report = jaxrd.examine_bound(y, x, M=0.1, benchmarks=[y[::-1]])
    assert report.to_dict()["peak"] is None
    assert report.to_dict()["curvatures"] == []
    assert report.benchmarks.status[0] != "ok"
    assert "<img" in report.to_html()


def test_a_lazy_table_is_fetched():
    polars = pytest.importorskip("polars")
    table = polars.LazyFrame({name: DATA[name] for name in ("y", "x", "z")})
    report = jaxrd.examine_bound("y", "x", data=table, benchmarks=["z"])
    assert pytest.approx(examine(benchmarks=["z"]).benchmarks.M) == report.benchmarks.M


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"null": np.nan}, "null"),
        ({"benchmarks": ["lag"]}, "lag"),
        ({"M": -1}, "M"),
        ({"benchmarks": np.ones(3)}, "benchmarks"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(jaxrd.InputError, match=message):
        examine(**options)
