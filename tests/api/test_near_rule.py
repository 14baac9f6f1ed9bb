"""`M="near"`, against a dense implementation of its definition."""

import itertools
import pickle

import numpy as np
import pytest

import jaxrd
from jaxrd._data.keywords import FitOptions
from jaxrd._data.request import read_request
from jaxrd._designs.cutoff.near_terms import near_terms
from jaxrd._designs.cutoff.single import single_job

pytestmark = pytest.mark.filterwarnings("ignore::jaxrd.JaxrdWarning")


def one_side(y, d, w, ways):
    """(bound, share, degree, c, se) of each term."""
    nearer, tied = abs(d) < abs(d)[:, None], abs(d) == abs(d)[:, None]
    rank = (nearer + tied / 2) @ w / w.sum()
    for share, degree, z in [(1, 2, 2), (1, 3, -1.5), (0.5, 3, -3), (0.25, 3, -3)]:
        taper = np.clip((0.98 - rank / share) / 0.06, 0, 1)
        used, k = taper > 1e-12, degree + 1
        n = used.sum()
        if n < (10 if share == 1 else 50) or len(set(d[used])) < k:
            continue
        X, root = np.vander(d[used], k, increasing=True), np.sqrt(taper * w)[used]
        solver = np.linalg.pinv(X * root[:, None]) * root
        c, scores = 2 * solver[2] @ y[used], 2 * solver[2] * (y[used] - X @ solver @ y[used])
        plain, variances = scores @ scores * n / (n - k), []
        for labels in ways:
            totals = np.array([scores[labels[used] == g].sum() for g in set(labels[used])])
            G = len(totals)
            variance = totals @ totals * G / max(G - 1, 1) * (n - 1) / (n - k)
            variances.append(variance if k < G else max(variance, plain))
        if len(variances) == 3:
            variances[2] = variances[0] + variances[1] - variances[2]
        se = np.sqrt(max(variances, default=plain))
        yield (degree - 1) * (abs(c) + z * se), share, degree, c, se


def dense_terms(y, x, w=None, ways=()):
    w = np.ones(len(x)) if w is None else w
    return {
        (side, share, degree): (bound, c, se)
        for side, rows in (("left", x < 0), ("right", x >= 0))
        for bound, share, degree, c, se in one_side(
            y[rows], x[rows], w[rows], [labels[rows] for labels in ways]
        )
    }


def dense(*arguments, **options):
    return max(dense_terms(*arguments, **options).values())[0]


def draw(n=900, seed=0, step=0.0, noise=0.3):
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1.5, n)
    x = np.round(x / step) * step if step else x
    return np.sin(4 * x) + (x >= 0) + noise * random.normal(size=n), x, random


def terms_of(y, x, **options):
    return near_terms(single_job(read_request(y, x, FitOptions(M="near", **options))))


@pytest.mark.parametrize("n", [40, 130, 900])
@pytest.mark.parametrize("step", [0, 0.02, 0.125, 0.3])
@pytest.mark.parametrize("kind", ["plain", "weights", "survey_weights", "cluster", "two ways"])
def test_every_term_follows_the_definition(n, step, kind):
    y, x, random = draw(n, step=step)
    w, (a, b) = random.lognormal(0, 0.5, n), random.integers(0, [[25], [4]], (2, n))
    options, same = {
        "plain": ({}, {}),
        "cluster": ({"cluster": a}, {"ways": [a]}),
        "two ways": ({"cluster": np.c_[a, b]}, {"ways": [a, b, 4 * a + b]}),
    }.get(kind, ({kind: w}, {"w": w}))
    options["h"] = 1 if n < 100 else None
    (found,), expected = terms_of(y, x, **options), dense_terms(y, x, **same)
    assert {term[1:4] for term in found} == set(expected)
    for term in found:
        assert (term.bound, *term[4:6]) == pytest.approx(expected[term[1:4]], rel=1e-7)
    fit = jaxrd.honest(y, x, M="near", **options)
    assert pytest.approx(found[0].bound, rel=1e-12) == fit.M
    assert pytest.approx(dense(y, x, **same), rel=1e-7) == fit.M
    assert fit.ci_upper == pytest.approx(jaxrd.honest(y, x, M=fit.M, **options).ci_upper)


@pytest.mark.parametrize(
    ("mean", "share", "degree"),
    [
        (lambda d: d**3, 1, 2),
        (lambda d: (1 - d) ** 3, 1, 3),
        (lambda d: np.maximum(0.15 - d, 0) ** 2, 0.25, 3),
    ],
)
def test_the_term_that_binds_is_the_one_that_sees_the_bend(mean, share, degree):
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, 4000)
    y = (x > 0) * mean(abs(x)) + random.normal(0, 0.001, 4000)
    first = terms_of(y, x)[0][0]
    assert (first.side, first.share, first.degree) == ("right", share, degree)
    assert first.reach == pytest.approx(0.98 * share, abs=0.02)


def test_units_the_cutoff_and_the_order_of_rows_do_not_matter():
    y, x, random = draw(step=2**-6)
    order, M = random.permutation(len(x)), dense(y, x)
    moved = jaxrd.honest(1e9 + 1e3 * y[order], 2**40 + 2**30 * x[order], cutoff=2**40, M="near")
    assert pytest.approx(M * 1e3 / 2**60, rel=1e-7, abs=0) == moved.M
    assert pytest.approx(M) == jaxrd.honest(y, -x, treated="<=", M="near").M
    assert pytest.approx(M) == jaxrd.honest(y, x, weights=np.full(len(x), 1e-3), M="near").M
    assert pytest.approx(M) == jaxrd.honest(y, x, cluster=order, M="near").M


def test_the_farthest_rows_and_those_in_a_donut_have_no_say():
    y, x, _ = draw()
    far = np.where(x == x.max(), 1e12, x)
    assert pytest.approx(dense(y, x)) == jaxrd.honest(y, far, M="near", h=0.3).M
    kept = abs(x) >= 0.1
    assert pytest.approx(dense(y[kept], x[kept])) == jaxrd.honest(y, x, M="near", donut=0.1).M


def test_cell_means_show_the_curvature_of_their_rows():
    y, x, _ = draw(5000, step=2**-8)
    values, cell, counts = np.unique(x, return_inverse=True, return_counts=True)
    (of_cells,) = terms_of(np.bincount(cell, y) / counts, values, weights=counts)
    of_rows = {term[1:4]: term.curvature for term in terms_of(y, x)[0]}
    assert {term[1:4]: term.curvature for term in of_cells} == pytest.approx(of_rows)


def test_a_fuzzy_design_has_a_bound_for_each_column():
    y, x, random = draw()
    taken = (x >= 0) * (random.random(len(x)) < 0.8) * 1.0
    fit = jaxrd.honest(y, x, treatment=taken, M="near")
    assert (fit.M, fit.M_treatment) == pytest.approx((dense(y, x), dense(taken, x)))
    assert terms_of(y, x, treatment=taken)[1][0].bound == pytest.approx(fit.M_treatment)
    assert jaxrd.honest(y, x, treatment=x >= 0, M="near").M_treatment == 0


@pytest.mark.parametrize("h", [0.4, None])
def test_with_covariates_it_bounds_the_outcome_net_of_them(h):
    y, x, random = draw()
    z = 30 * x**2 + random.normal(size=len(x))
    y = y + 2 * z
    first = h or jaxrd.honest(y, x, M="near").h_right
    root = np.sqrt(np.maximum(1 - abs(x) / first, 0))
    X = np.c_[z, x < 0, x >= 0, x * (x < 0), x * (x >= 0)]
    slope = np.linalg.lstsq(X * root[:, None], y * root)[0][0]
    fit = jaxrd.honest(y, x, covariates=z, M="near", h=h)
    assert pytest.approx(dense(y - slope * z, x)) == fit.M


@pytest.mark.parametrize("at", [-1.0, 0.25])
def test_at_a_point_one_polynomial_runs_through_the_nearest_rows(at):
    y, x, _ = draw(step=2**-6)
    expected = max(one_side(y, x - at, np.ones(len(x)), []))[0]
    assert pytest.approx(expected) == jaxrd.honest_at(y, x, at=at, M="near").M


@pytest.mark.parametrize(
    ("backend", "layout", "is_plain"),
    [
        *itertools.product(["numpy"], ["outcomes", "groups", "cutoffs"], [True, False]),
        pytest.param("jax", "outcomes", True, marks=pytest.mark.slow),
        pytest.param("jax", "groups", False, marks=pytest.mark.slow),
    ],
)
def test_a_batch_equals_the_loop(backend, layout, is_plain):
    y, x, random = draw(40_000 if layout == "cutoffs" and is_plain else 2000, step=0.001)
    n, options = len(x), {}
    if not is_plain:
        options = {"weights": random.uniform(1, 3, n), "cluster": random.integers(0, 50, n)}
        options |= {"covariates": random.normal(size=n), "treatment": x + random.random(n)}

    def single(y, rows=slice(None), **more):
        own = {name: values[rows] for name, values in options.items()}
        return jaxrd.honest(y[rows], x[rows], M="near", **own, **more)

    if layout == "outcomes":
        y = y[:, None] + random.normal(size=(n, 5))
        varied, loop = {}, [single(column) for column in y.T]
    elif layout == "groups":
        varied = {"by": random.choice(3, n, p=[0.1, 0.3, 0.6])}
        loop = [single(y, varied["by"] == g) for g in range(3)]
    else:
        varied = {"cutoff": [-0.5, -0.2, 0, 0.3, 1]}
        loop = [single(y, cutoff=cutoff) for cutoff in varied["cutoff"]]
    table = jaxrd.honest_batch(y, x, M="near", backend=backend, **varied, **options)
    for field, tolerance in (("M", 1e-6), ("M_treatment", 1e-6), ("ci_upper", 1e-5)):
        expected = [getattr(fit, field) for fit in loop]
        assert getattr(table, field) == pytest.approx(expected, rel=tolerance, nan_ok=True)


@pytest.mark.parametrize("options", [{"order": 0}, {"order": 2}, {"derivative": 1}])
def test_other_orders_are_refused(options):
    with pytest.raises(jaxrd.InputError, match=r"M='near' .* needs order=1.*M=None"):
        jaxrd.honest(*draw()[:2], M="near", **options)


@pytest.mark.parametrize("is_fuzzy", [False, True])
def test_checks_vary_the_rule_s_bound(is_fuzzy):
    y, x, random = draw()
    taken, z = (x >= 0) + random.random(len(x)), random.normal(size=len(x))
    options = {"M": "near", "treatment": taken if is_fuzzy else None}
    report = jaxrd.robustness(y, x, balance=z, **options)
    table, multiples = jaxrd.sensitivity(y, x, **options), np.array([0.25, 0.5, 1, 2, 4])
    assert pytest.approx(dense(y, x) * multiples) == table.M
    assert table.ci_upper == pytest.approx(report.sensitivity.ci_upper)
    assert table.ci_upper[2] == pytest.approx(report.fit.ci_upper)
    assert pytest.approx([dense(z, x)]) == report.balance.M
    if is_fuzzy:
        assert table.M_treatment == pytest.approx(dense(taken, x) * multiples)


def test_other_functions_take_the_same_bound():
    y, x, random = draw()
    by = random.integers(0, 2, len(x))
    assert pytest.approx(dense(y, x)) == jaxrd.bandwidth_band(y, x, h=[0.3, 0.6], M="near").M
    assert pytest.approx(dense(y, x)) == jaxrd.efficiency_bound(y, x, M="near").M
    difference = jaxrd.honest_difference(y, x, by=by, M="near")
    assert pytest.approx([dense(y[by == 1], x[by == 1])]) == difference.M


@pytest.mark.parametrize("function", [jaxrd.honest, jaxrd.sensitivity, jaxrd.efficiency_bound])
@pytest.mark.parametrize(
    "left",
    [
        -np.arange(1.0, 10),
        np.repeat([-1.0, -2], 50),
        np.repeat([-1.0, -2, -3], [50, 50, 1]),  # the third value is among the farthest 2%
        np.repeat([-0.3, -0.1 - 0.2, -2], 50),
    ],
)
def test_a_side_with_too_little_is_refused(function, left):
    x = np.r_[left, np.linspace(0, 3, 200)]
    with pytest.raises(jaxrd.InputError, match=r"too few .* for M='near'.*Pass"):
        function(np.random.default_rng(0).normal(size=len(x)), x, M="near")


def test_one_thin_group_fails_alone():
    y, x, _ = draw()
    by = np.arange(len(x)) < 16
    table = jaxrd.honest_batch(y, x, by=by, M="near")
    assert pytest.approx([dense(y[~by], x[~by]), np.nan], nan_ok=True) == table.M
    assert "M='near'" in table.status[1]


def test_every_summary_names_the_rule_and_none_calls_it_honest():
    y, x, random = draw()
    report = jaxrd.robustness(y, x, M="near", balance=random.normal(size=len(x)))
    for result in (
        report.fit,
        report.balance,
        jaxrd.honest_at(y, x, at=0.5, M="near"),
        jaxrd.honest_batch(y, x, by=np.arange(len(x)) % 2, M="near", simultaneous=True),
        jaxrd.bandwidth_band(y, x, h=[0.3, 0.6], M="near"),
        jaxrd.sensitivity(y, x, M="near"),
        jaxrd.power(y, x, M="near"),
    ):
        words = " ".join(result.summary().lower().split())
        assert "near rule" in words
        assert "honest" not in words
        assert "global polynomial" not in words
    assert "near rule" in " ".join(report.summary().split())


def test_a_kink_is_warned_of():
    with pytest.warns(jaxrd.JaxrdWarning, match="M='near' was made for jumps"):
        jaxrd.honest(*draw()[:2], M="near", derivative=1, order=1)


def test_the_rule_survives_a_pickle():
    fit = jaxrd.honest(*draw()[:2], M="near")
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
