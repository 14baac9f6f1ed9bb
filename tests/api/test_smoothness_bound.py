import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import foldnorm, norm

import jaxrd
from tests import published

CLASSES = ("holder", "taylor", "lipschitz")


def bounds(result):
    """Estimates and lower limits (rows), pooled, left and right (columns)."""
    sides = ("", "_left", "_right")
    return np.array([[getattr(result, a + b) for b in sides] for a in ("estimate", "ci_lower")])


def draw(seed=0, n=3000):
    random = np.random.default_rng(seed)
    x = np.round(random.uniform(-1, 1, n) * 512) / 512
    return 3 * x * np.abs(x) + (x >= 0) + 0.02 * random.normal(size=n), x


def plane(seed=0, n=3000):
    """Two running variables, treated where either is positive."""
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1, (n, 2))
    return x, (x > 0).any(1), random.normal(size=n)


def invert(cdf):
    """The constants at which `cdf` falls to 0.5 and to 0.95."""
    return [brentq(lambda c, p=p: cdf(c) - p, 0, 1e4) if cdf(0) > p else 0 for p in (0.5, 0.95)]


def pilot_variances(y, x):
    """Solved from `honest`'s pilot standard error under two sets of weights."""
    fits = [jaxrd.honest(y, x, M=0, h=h) for h in ((0.2, 1), (1, 0.2))]
    squares = [[np.sum(f.estimator_weights[s] ** 2) for s in (x < 0, x >= 0)] for f in fits]
    return np.linalg.solve(squares, [fit.pilot_std_error**2 for fit in fits])


def dense_triples(y, x, variance, size, sign):
    block = np.unique(np.abs(x), return_inverse=True)[1] // size
    for first in range(0, len(np.unique(x)) // (3 * size) * 3, 3):
        members = [block == first + k for k in range(3)]
        xs, ys, squares = (np.array([v[m].mean() for m in members]) for v in (x, y, x * x))
        share = (xs[2] - xs[1]) / (xs[2] - xs[0])
        chord = np.array([share, -1, 1 - share])
        room = (chord * [1, sign, 1]) @ squares / 2
        yield chord @ ys / room, np.sqrt(variance * np.sum(chord**2 / np.sum(members, 1))) / room


@pytest.mark.parametrize(
    ("smoothness", "expected"),
    [
        ("taylor", [[0.33375, 0.17389], [0.12248, 0]]),
        ("holder", [[2.15055, 1.05592], [0.78923, 0]]),
    ],
)
def test_lee_curvature(smoothness, expected):
    """Blocks of 100 and the first triple only, below and above the cutoff."""
    result = jaxrd.smoothness_bound(*published.lee(), smoothness=smoothness, block_size=100)
    assert bounds(result)[:, 1:].round(5).tolist() == expected


@pytest.mark.parametrize("direction", ["increasing", None])
def test_lee_slope(direction):
    """Kwon and Kwon (2020), Appendix B."""
    result = jaxrd.smoothness_bound(*published.lee(), smoothness="lipschitz", direction=direction)
    assert (round(result.estimate_left, 3), round(result.estimate_right, 3)) == (0.355, 0.353)


@pytest.mark.parametrize(
    ("smoothness", "sign", "triples"), [("holder", 1, None), ("holder", 1, 2), ("taylor", -1, None)]
)
def test_curvature_matches_dense_oracle(smoothness, sign, triples):
    y, x = draw()
    left, right = (
        list(dense_triples(y[side], x[side], variance, 40, sign))[:triples]
        for side, variance in zip((x < 0, x >= 0), pilot_variances(y, x), strict=True)
    )

    def solve(contrasts):
        value, sd = np.transpose(contrasts)
        return invert(lambda M: foldnorm.cdf(np.abs(value / sd).max(), M / sd).prod())

    expected = np.transpose([solve(left + right), solve(left), solve(right)])
    result = jaxrd.smoothness_bound(y, x, smoothness=smoothness, block_size=40, triples=triples)
    assert expected.min() > 0
    assert bounds(result) == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
def test_exact_level_where_the_curvature_is_the_bound():
    x = np.linspace(-1, 1, 3000)
    # Opposite curvatures keep the pilot's window narrow, so misfit does not inflate its variance.
    mean = x * np.abs(x)
    random = np.random.default_rng(0)
    draws = [
        jaxrd.smoothness_bound(mean + 0.1 * random.normal(size=3000), x, triples=3, alpha=0.1)
        for _ in range(600)
    ]
    assert np.mean([d.ci_lower > 2 for d in draws]) == pytest.approx(0.1, abs=0.035)
    assert np.mean([d.estimate > 2 for d in draws]) == pytest.approx(0.5, abs=0.06)


def test_slope_matches_dense_oracle():
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, 801)
    y = x + x * x / 4 + random.normal(size=801)
    contrasts = []
    for side in (x < 0, x >= 0):
        low, high = side & (x <= np.median(x[side])), side & (x > np.median(x[side]))
        run = 2 * (x[high].mean() - x[low].mean())
        se = np.sqrt(y[high].var(ddof=1) / high.sum() + y[low].var(ddof=1) / low.sum())
        contrasts.append(((y[high].mean() - y[low].mean()) / run, se / run))
    value, sd = np.transpose(contrasts)
    pooled = invert(lambda C: norm.cdf((value - C) / sd).max() ** 2)
    by_side = np.maximum([value, value - norm.ppf(0.95) * sd], 0)
    result = jaxrd.smoothness_bound(y, x, smoothness="lipschitz", scale=2)
    assert bounds(result) == pytest.approx(np.column_stack([pooled, by_side]), rel=1e-8)
    assert (result.n_left, result.n_right) == (np.sum(x < 0), np.sum(x >= 0))


@pytest.mark.parametrize(
    ("gradient", "given", "C"),
    [
        ([3, 3], {}, 3),
        ([3, -6], {"direction": ["increasing", "decreasing"], "scale": [1, 2]}, 3),
        ([3, -3], {"direction": ["increasing", None]}, 3),
        ([-3, 3], {"direction": None}, 3),
        ([3, 3], {"norm": 2}, np.sqrt(18)),
        ([3, 3], {"norm": np.inf}, 6),
    ],
)
def test_slope_of_a_plane_is_at_most_its_dual_norm_and_equals_it_on_a_square(gradient, given, C):
    x, treated, noise = plane()

    def run(x):
        y = x @ gradient + treated + 1e-9 * noise
        return bounds(
            jaxrd.smoothness_bound(y, x, treated=treated, smoothness="lipschitz", **given)
        )

    assert run(x).max() <= C + 1e-8
    corners = np.random.default_rng(1).integers(0, 2, x.shape) + 2.0 * treated[:, None]
    assert run(corners) == pytest.approx(np.full((2, 3), C), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["increasing", None])
def test_slope_keeps_its_level_in_two_dimensions(direction):
    x, treated, _ = plane(n=1000)
    random = np.random.default_rng(1)
    given = {"treated": treated, "smoothness": "lipschitz", "direction": direction, "alpha": 0.1}
    draws = [
        jaxrd.smoothness_bound(x.sum(1) + (1 + treated) * random.normal(size=1000), x, **given)
        for _ in range(400)
    ]
    assert np.mean([d.ci_lower > 1 for d in draws]) < 0.12
    assert np.median([d.ci_lower for d in draws]) > 0.6


def test_several_running_variables_from_a_table():
    x, treated, noise = plane()
    x = np.round(8 * x)
    y = x.sum(1) + noise
    given = {"smoothness": "lipschitz", "norm": 2}
    expected = bounds(jaxrd.smoothness_bound(y, x, treated=treated, **given))
    table = pd.DataFrame({"y": y, "a": x[:, 0] + 50, "b": x[:, 1], "passed": treated})
    table = table.sample(frac=1, random_state=0)
    result = jaxrd.smoothness_bound(
        "y", ["a", "b"], data=table, cutoff=(50, 0), treated="passed", **given
    )
    assert bounds(result) == pytest.approx(expected, rel=1e-10)
    assert "Untreated" in str(result)


def test_column_that_is_constant_on_a_side_is_ignored():
    y, x = draw()
    result = jaxrd.smoothness_bound(
        y, np.column_stack([x >= 0, x]), treated=x >= 0, smoothness="lipschitz"
    )
    assert bounds(result) == pytest.approx(
        bounds(jaxrd.smoothness_bound(y, x, smoothness="lipschitz"))
    )


@pytest.mark.parametrize("smoothness", CLASSES)
def test_invariant_to_order_shift_and_scale(smoothness):
    y, x = draw()

    def run(y, x, **given):
        return bounds(jaxrd.smoothness_bound(y, x, smoothness=smoothness, **given))

    order = np.random.default_rng(0).permutation(len(x))
    power = 1 if smoothness == "lipschitz" else 2
    assert run(y, x).min() > 0
    for same in (
        run(y[order], x[order]),
        run(y + 1e8, x + 1e9, cutoff=1e9),
        run(y, x * 1e-8) * 1e-8**power,
        run(y * 1e-8, x * 1e8) * 1e8 ** (power + 1),
        run(y, x, treated="<"),
    ):
        assert same == pytest.approx(run(y, x), rel=1e-6)


@pytest.mark.parametrize("smoothness", CLASSES)
def test_dates_tables_summary_and_pickle(smoothness):
    y, x = draw()
    x, y[5] = 512 * x, np.nan
    table = pd.DataFrame({"sales": y, "day": pd.Timestamp("2020-03-01") + pd.to_timedelta(x, "D")})
    given = {"smoothness": smoothness}
    result = jaxrd.smoothness_bound("sales", "day", data=table, cutoff="2020-03-01", **given)
    complete = jaxrd.smoothness_bound(np.delete(y, 5), np.delete(x, 5), **given)
    assert bounds(result) == pytest.approx(bounds(complete))
    for phrase in (
        "sales",
        "in days",
        f"95% lower limit {result.ci_lower:.4g}",
        "1 with a missing",
    ):
        assert phrase in " ".join(str(result).split())
    stored = pickle.dumps(result)
    assert b"jaxrd._" not in stored
    assert str(pickle.loads(stored)) == str(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["estimate"] == result.estimate


def test_default_blocks_on_a_discrete_score():
    y, x = draw()
    x = np.floor(8 * x)
    result = jaxrd.smoothness_bound(y, x)
    assert (result.n_left, result.n_right) == (
        np.sum((x < 0) & (x > -4)),
        np.sum((x >= 0) & (x < 3)),
    )


@pytest.mark.parametrize("smoothness", CLASSES)
def test_outcome_without_noise(smoothness):
    x = draw()[1]
    with pytest.warns(jaxrd.JaxrdWarning, match="no noise"):
        result = jaxrd.smoothness_bound(0.1 + 0.7 * (x >= 0), x, smoothness=smoothness)
    assert not bounds(result).any()


def test_wrong_direction_is_pointed_out():
    y, x = draw()
    with pytest.warns(jaxrd.JaxrdWarning, match="against the direction"):
        assert jaxrd.smoothness_bound(-y, x, smoothness="lipschitz").estimate == 0
    falling = jaxrd.smoothness_bound(-y, x, smoothness="lipschitz", direction="decreasing")
    assert bounds(falling) == pytest.approx(
        bounds(jaxrd.smoothness_bound(y, x, smoothness="lipschitz"))
    )


Y, X = draw()
LIPSCHITZ = {"smoothness": "lipschitz"}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"smoothness": "hoelder"}, "Did you mean 'holder'"),
        ({"alpha": 0}, "alpha=0"),
        ({"block_size": 0}, "block_size=0"),
        ({"triples": 1.5}, "triples=1.5"),
        ({"block_size": 500}, "too few distinct values.*block_size of at most 16"),
        ({"x": np.ceil(2 * X) - 0.5}, "too few distinct values"),
        ({"cutoff": 2}, "No rows lie on the right"),
        ({"scale": np.ones(2)}, "scale has no meaning"),
        ({"x": np.column_stack([X, X])}, "x has shape"),
        ({**LIPSCHITZ, "block_size": 5}, "block_size has no meaning"),
        ({**LIPSCHITZ, "direction": "up"}, "direction='up'"),
        ({**LIPSCHITZ, "norm": 3}, "norm=3"),
        ({**LIPSCHITZ, "scale": -1}, "scale=-1"),
        ({**LIPSCHITZ, "cutoff": 0.999 - 1 / 512}, "right side has too few rows"),
        ({**LIPSCHITZ, "x": np.sign(X + 1e-9)}, "left side has too few rows"),
        ({**LIPSCHITZ, "x": np.column_stack([X, X])}, "boolean column"),
        ({**LIPSCHITZ, "x": np.column_stack([X, -X]), "treated": X > 0}, "direction=None"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.smoothness_bound(**{"y": Y, "x": X, **given})
