import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import jaxrd
from tests import published

PAPER_GRID = np.arange(1, 41) / 40


def triangular(u):
    return 1 - u


def gaussian(u):
    return np.exp(-4 * u * u)


def stepped(u):
    return np.where(u < 0.37, 1.0, 0.4)


def lee():
    """In shares, as Imbens and Kalyanaraman's tables have it."""
    y, x = published.lee()
    return y / 100, x / 100


def draw(n=1500, seed=0):
    """A fuzzy design with curvature in both columns, and two covariates."""
    random = np.random.default_rng(seed)
    x, z = random.uniform(-1, 1, n), random.normal(size=(n, 2))
    d = 1.0 * (random.random(n) < 0.15 + 0.6 * (x >= 0) + 0.15 * x * x * np.sign(x))
    y = 2 * d + np.sin(3 * x) + z @ [0.8, -0.5] + 0.3 * random.normal(size=n)
    return y, x, d, z


def sides(x):
    return x < 0, x >= 0


def dense_steps(y, x):
    """Section 4.2 by least squares: each side's variance, second derivative and regulariser."""
    h1 = 1.84 * x.std(ddof=1) * len(x) ** -0.2
    density = np.mean(np.abs(x) <= h1) / (2 * h1)
    cubic = np.column_stack([x >= 0, x[:, None] ** np.arange(4)])
    third = 6 * np.linalg.lstsq(cubic, y)[0][-1]
    result = []
    for side in sides(x):
        variance = y[side & (np.abs(x) <= h1)].var(ddof=1)
        if not variance:
            result.append((0, 0, 0))
            continue
        h2 = (7200 * variance / (density * third**2 * side.sum())) ** (1 / 7)
        near = side & (np.abs(x) <= h2)
        second = 2 * np.polyfit(x[near], y[near], 2)[0]
        result.append((variance, second, 2160 * variance / (near.sum() * h2**4)))
    return h1, density * len(x), *np.transpose(result)


def dense_ik(y, x):
    _, mass, variance, second, r = dense_steps(y, x)
    return (480 * variance.sum() / (mass * ((second[1] - second[0]) ** 2 + r.sum()))) ** 0.2


def dense_jump(y, x, h):
    root = np.sqrt(np.maximum(1 - np.abs(x) / h, 0))
    left, right = (np.polyfit(x[s], y[s], 1, w=root[s])[1] for s in sides(x))
    return right - left


def dense_fuzzy(y, x, d):
    effect = dense_jump(y, x, dense_ik(y, x)) / dense_jump(d, x, dense_ik(d, x))
    h1, mass, _, second_y, r_y = dense_steps(y, x)
    second_d, r_d = dense_steps(d, x)[3:]
    variance = sum((y - effect * d)[s & (np.abs(x) <= h1)].var(ddof=1) for s in sides(x))
    curvature = np.diff(second_y - effect * second_d)[0] ** 2 + (r_y + effect**2 * r_d).sum()
    return (480 * variance / (mass * curvature)) ** 0.2, effect


def dense_net(y, x, z):
    near = np.abs(x) <= 1.84 * x.std(ddof=1) * len(x) ** -0.2
    design = np.column_stack([z, *(s * x**k for s in sides(x) for k in (0, 1))])
    return y - z @ np.linalg.lstsq(design[near], y[near])[0][: z.shape[1]]


def dense_cv(y, x, h, kernel=triangular, share=0.5):
    """Section 4.5, one regression a row."""
    low = np.quantile(x[x < 0], 1 - share, method="inverted_cdf")
    high = np.quantile(x[x >= 0], share, method="inverted_cdf")
    total = 0.0
    for i in np.flatnonzero((x >= low) & (x <= high)):
        gap = (x - x[i]) * (1 if x[i] >= 0 else -1)
        near = (gap > 0) & (gap <= h)
        line = np.polyfit(gap[near], y[near], 1, w=np.sqrt(kernel(gap[near] / h)))
        total += (y[i] - line[1]) ** 2
    return total


def test_lee_intermediate_quantities():
    """Imbens and Kalyanaraman (2010), section 6.2."""
    result = jaxrd.bandwidth(*lee(), method="ik2010")
    counts = (result.n_left, result.n_right, result.n1_left, result.n1_right)
    assert counts == (2740, 3818, 836, 862)
    printed = {
        "x_sd": 0.4553,
        "h1": 0.1445,
        "mean_left": 0.4219,
        "mean_right": 0.5643,
        "density": 0.8962,
        "third_derivative": -1.0119,
        "second_derivative_left": -0.8471,
        "second_derivative_right": 0.0455,
        "kernel_constant": 3.4375,
        "h": 0.3005,
    }
    assert {name: round(getattr(result, name), 4) for name in printed} == printed
    assert np.sqrt([result.variance_left, result.variance_right]).round(4).tolist() == [
        0.1047,
        0.1202,
    ]
    # The paper rounds 7200^(1/7) to 3.56, which moves h2 and the regularisers.
    rounding = 3.56 / 7200 ** (1 / 7)
    h2 = np.array([result.h2_left, result.h2_right]) * rounding
    r = np.array([result.regularization_left, result.regularization_right]) / rounding**4
    assert (h2.round(4).tolist(), r.round(4).tolist()) == ([0.6105, 0.6057], [0.0225, 0.0275])


@pytest.mark.parametrize(
    ("given", "h"),
    [
        ({}, 0.2939),
        ({"method": "ik_unregularized"}, 0.3042),
        ({"method": "dm"}, 0.3105),
        ({"method": "ik2010", "kernel": "uniform"}, 0.2362),  # the paper prints the full width
    ],
)
def test_lee_bandwidths(given, h):
    assert round(jaxrd.bandwidth(*lee(), **given).h, 4) == h


@pytest.mark.parametrize(("method", "estimate"), [("ik2010", 0.0801), ("ik", 0.0799)])
def test_lee_estimates(method, estimate):
    fit = jaxrd.honest(*lee(), h=jaxrd.bandwidth(*lee(), method=method).h, M=0, se="ehw")
    assert (round(fit.estimate, 4), round(fit.std_error, 4)) == (estimate, 0.0083)


@pytest.mark.parametrize(
    ("order", "estimate"), list(enumerate([0.1182, 0.0519, 0.1115, 0.0766, 0.0433], 1))
)
def test_lee_global_polynomials(order, estimate):
    fit = jaxrd.honest(*lee(), h=np.inf, kernel="uniform", M=0, order=order, se="ehw")
    assert round(fit.estimate, 4) == estimate


def test_lee_cross_validation_passes_the_papers_local_minimum():
    result = jaxrd.bandwidth(*lee(), method="cv", h=PAPER_GRID[::-1])
    assert result.grid.tolist() == PAPER_GRID.tolist()
    assert result.h == 0.975
    assert result.grid[result.criterion[:24].argmin()] == 0.325


@pytest.mark.parametrize(
    ("kernel", "function"),
    [("epanechnikov", lambda u: 1 - u * u), (gaussian, gaussian), (stepped, stepped)],
)
def test_constant_comes_from_the_kernel(kernel, function):
    """Equations 3.6 and 3.7."""

    def moment(j, power):
        return quad(lambda u: u**j * function(u) ** power, 0, 1, points=[0.37])[0]

    nu, pi = ([moment(j, power) for j in range(4)] for power in (1, 2))
    variance = nu[2] ** 2 * pi[0] - 2 * nu[1] * nu[2] * pi[1] + nu[1] ** 2 * pi[2]
    constant = (variance / (nu[2] ** 2 - nu[1] * nu[3]) ** 2) ** 0.2
    y, x, *_ = draw()
    result = jaxrd.bandwidth(y, x, kernel=kernel)
    assert result.kernel_constant == pytest.approx(constant, rel=1e-9)
    assert result.h == pytest.approx(dense_ik(y, x) * constant / 480**0.2, rel=1e-9)


@pytest.mark.parametrize("one_sided", [False, True])
def test_fuzzy_matches_dense_oracle(one_sided):
    y, x, d, _ = draw()
    d = d * (x >= 0) if one_sided else d
    result = jaxrd.bandwidth(y, x, treatment=d)
    assert (result.h, result.effect) == pytest.approx(dense_fuzzy(y, x, d), rel=1e-9)


@pytest.mark.parametrize("method", ["ik", "dm", "cv"])
def test_perfect_compliance_equals_sharp(method):
    y, x, *_ = draw()
    result = jaxrd.bandwidth(y, x, method=method, treatment=x < 0, treated="<")
    assert result.h == pytest.approx(jaxrd.bandwidth(y, x, method=method).h, rel=1e-9)
    assert result.first_stage == pytest.approx(1)


def test_fuzzy_bandwidth_ignores_units_and_signs():
    """It would not, with the effect unsquared on the treatment's regularisers as in the paper."""
    y, x, d, _ = draw()
    h = jaxrd.bandwidth(y, x, treatment=d).h
    assert jaxrd.bandwidth(-100 * y, x, treatment=d).h == pytest.approx(h, rel=1e-9)
    assert jaxrd.bandwidth(y, x, treatment=100 * (1 - d)).h == pytest.approx(h, rel=1e-9)


def test_covariates_match_dense_oracle():
    y, x, d, z = draw()
    net = dense_net(y, x, z)
    result = jaxrd.bandwidth(y, x, covariates=z)
    assert result.h == pytest.approx(dense_ik(net, x), rel=1e-9)
    assert result.variance_left < 0.5 * jaxrd.bandwidth(y, x).variance_left
    fuzzy = jaxrd.bandwidth(y, x, covariates=z, treatment=d)
    assert (fuzzy.h, fuzzy.effect) == pytest.approx(dense_fuzzy(net, x, dense_net(d, x, z)))
    curve = jaxrd.bandwidth(y, x, covariates=z, treatment=d, method="cv", h=[0.3])
    expected = dense_cv(net - fuzzy.effect * dense_net(d, x, z), x, 0.3)
    assert curve.criterion[0] == pytest.approx(expected, rel=1e-8)


def test_collinear_covariates():
    y, x, _, z = draw()
    table = {"y": y, "x": x, "age": z[:, 0], "months": 12 * z[:, 0], "won": x >= 0}
    with pytest.warns(jaxrd.JaxrdWarning, match="dropped: 'months'"):
        result = jaxrd.bandwidth("y", "x", data=table, covariates=["age", "months"])
    assert result.h == pytest.approx(dense_ik(dense_net(y, x, z[:, :1]), x))
    with pytest.raises(jaxrd.InputError, match="'won': collinear with the treatment"):
        jaxrd.bandwidth("y", "x", data=table, covariates=["age", "won"])
    with pytest.raises(jaxrd.InputError, match="y is constant, or fitted exactly"):
        jaxrd.bandwidth("y", "x", data=table, covariates=["age", "y"])
    with pytest.raises(jaxrd.InputError, match="covariates has 6 columns, too many"):
        jaxrd.bandwidth(y[:10], np.arange(-5, 5), covariates=draw(30)[3].reshape(10, 6))


@pytest.mark.parametrize(
    ("kernel", "function", "share"),
    [
        ("triangular", triangular, 0.5),
        ("uniform", np.ones_like, 0.25),
        (gaussian, gaussian, 0.5),
        (stepped, stepped, 0.75),
    ],
)
@pytest.mark.parametrize("discrete", [False, True])
def test_cross_validation_matches_dense_oracle(kernel, function, share, discrete):
    y, x, *_ = draw(400)
    x = np.floor(32 * x) if discrete else 32 * x
    grid = [4.0, 11.0, 70.0]  # on the discrete score, rows lie exactly on the window's edge
    result = jaxrd.bandwidth(y, x, method="cv", kernel=kernel, h=grid, share=share)
    expected = [dense_cv(y, x, h, function, share) for h in grid]
    assert result.criterion == pytest.approx(expected, rel=1e-8)


def test_cross_validation_keeps_its_digits_in_narrow_windows_far_from_the_cutoff():
    y, x, *_ = draw(400)
    x = np.append(x + 1e6 * np.sign(x), 1e9)
    y = np.append(y, 0)
    with pytest.warns(jaxrd.JaxrdWarning, match="fewer than two distinct values"):
        result = jaxrd.bandwidth(y, x, method="cv", h=[0.1, 0.5])
    assert result.criterion == pytest.approx([dense_cv(y, x, 0.1), dense_cv(y, x, 0.5)], rel=1e-7)


@pytest.mark.slow
def test_search_is_at_least_as_good_as_a_fine_grid():
    for y, x in (lee(), draw()[:2], draw(300, seed=2)[:2]):
        found = jaxrd.bandwidth(y, x, method="cv")
        fine = jaxrd.bandwidth(y, x, method="cv", h=np.linspace(0.001, np.abs(x).max(), 1000))
        assert found.criterion.min() <= fine.criterion.min() * (1 + 1e-9)
        assert found.h == found.grid[found.criterion.argmin()]
        assert np.isinf(fine.criterion[0])
        assert np.isfinite(found.criterion).all()


@pytest.mark.parametrize("method", ["ik", "dm", "cv"])
def test_invariant_to_order_shift_and_scale(method):
    y, x, *_ = draw()
    x = np.round(x * 1024) / 1024
    h = jaxrd.bandwidth(y, x, method=method).h
    order = np.random.default_rng(0).permutation(len(x))
    same = [
        jaxrd.bandwidth(y[order], x[order], method=method).h,
        jaxrd.bandwidth(y + 1e8, x + 1e9, cutoff=1e9, method=method).h,
        jaxrd.bandwidth(y * 1e8, x * 1e-8, method=method).h * 1e8,
        jaxrd.bandwidth(y * -1e-8, x * 1e8, method=method).h / 1e8,
    ]
    assert same == pytest.approx([h] * 4, rel=1e-6)


@pytest.mark.parametrize(("method", "phrase"), [("ik", "Second derivative"), ("cv", "predicted")])
def test_dates_tables_summary_and_pickle(method, phrase):
    y, x, *_ = draw()
    x, y[5] = np.round(200 * x), np.nan
    table = pd.DataFrame({"<b>": y, "day": pd.Timestamp("2020-03-01") + pd.to_timedelta(x, "D")})
    result = jaxrd.bandwidth("<b>", "day", data=table, cutoff="2020-03-01", method=method)
    assert result.h == jaxrd.bandwidth(np.delete(y, 5), np.delete(x, 5), method=method).h
    for part in (phrase, f"{result.h:.4g} days", "1 with a missing value"):
        assert part in str(result)
    assert "on &lt;b&gt;" in result._repr_html_()
    stored = pickle.dumps(result)
    assert b"jaxrd._" not in stored
    assert str(pickle.loads(stored)) == str(result)
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (plain["h"], plain["n_dropped"], plain["grid"]) == (result.h, 1, result.grid.tolist())
    with pytest.raises(AttributeError):
        result.h = 1.0


def test_treated_decides_the_side_of_rows_at_the_cutoff():
    y, x, *_ = draw()
    x = np.round(20 * x)
    assert jaxrd.bandwidth(y, x, treated=">").n_left == np.sum(x <= 0)
    assert jaxrd.bandwidth(y, x, treated=">=").n_left == np.sum(x < 0)


Y, X, D, _ = draw()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"method": "IK"}, "Did you mean 'ik'"),
        ({"kernel": "optimal"}, "kernel='optimal' is not known"),
        ({"h": [0.1]}, "method='ik' has no grid"),
        ({"method": "cv", "h": [0.1, -1]}, "h=.* cannot be used"),
        ({"method": "cv", "h": 20}, "a sequence"),
        ({"method": "cv", "h": np.arange(1, 1002)}, "1 to 1,000"),
        ({"method": "cv", "h": [1e-6]}, "No bandwidth tried"),
        ({"method": "cv", "share": 0}, "share=0"),
        ({"cutoff": 2}, "No rows lie on the right"),
        ({"x": np.ceil(2 * X) - 0.5}, "too few distinct values on the left"),
        ({"x": np.floor(3 * X) + 0.5, "y": Y + 1e3 * np.floor(3 * X) ** 3}, "second derivative"),
        ({"x": X + 5 * np.sign(X)}, "density there"),
        ({"y": X >= 0}, "y is constant"),
        ({"y": X >= 0, "method": "cv"}, "y is constant"),
        ({"y": 3 * D, "treatment": D}, "fitted exactly"),
        ({"treatment": np.ones(len(X))}, "no first stage"),
        ({"treatment": X}, "no first stage"),
        ({"y": [0, 1] * 300_000, "x": np.arange(-9, 599_991), "method": "cv"}, "limit of 524,288"),
        ({"M": 1}, "no option 'M'"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.bandwidth(**{"y": Y, "x": X, **given})
