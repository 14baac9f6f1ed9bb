"""Every layout of a batch gives the fits of a loop, and the sums give those of the rows."""

import tracemalloc

import mpmath
import numpy as np
import pytest

import jaxrd
from jaxrd._engine import chunks, planning
from jaxrd._engine.folding import fold
from jaxrd._methods.bandwidth import cross_validation
from tests import oracle
from tests.helpers import assert_row, assert_same, count_compilations, without_advice

N = 2400
CUTOFFS = [-0.31, -0.1, 0.0, 0.2, 0.45]


def scores(kind, random, n=N):
    uniform = random.uniform(-1, 1, n)
    return {
        "uniform": uniform,
        "lattice": uniform.round(2),
        "heaped": np.where(random.uniform(size=n) < 0.3, uniform.round(1), uniform),
        "clumped": random.choice(np.linspace(-1, 1, 40) ** 3, n) + 0.002 * random.normal(size=n),
        "heavy": random.standard_t(2, n),
    }[kind]


@pytest.fixture(autouse=True)
def _small_work_shares_rows(monkeypatch):
    monkeypatch.setattr(planning, "_ROWS_WORTH_SHARING", 3000)
    with without_advice():
        yield


def check_layouts(y, x, shift=0.0, **options):
    """`y` has four columns. Options with a value for each row go with their rows."""
    group, cutoffs = np.arange(len(x)) % 5 // 2, np.add(CUTOFFS, shift)

    def alone(rows, column, cutoff):
        own = {k: v[rows] if np.shape(v)[:1] == x.shape else v for k, v in options.items()}
        return jaxrd.honest(y[rows, column], x[rows], cutoff=cutoff, **own)

    outcomes = jaxrd.honest_batch(y, x, cutoff=shift, **options)
    line = jaxrd.honest_batch(y[:, 0], x, cutoff=cutoffs, **options)
    groups = jaxrd.honest_batch(y[:, :2], x, cutoff=shift, by=group, **options)
    for k in (0, 3):
        assert_row(outcomes, k, alone(np.s_[:], k, shift))
        assert_row(line, k, alone(np.s_[:], 0, cutoffs[k]))
        assert_row(groups, k + 1, alone(group == (k + 1) // 2, (k + 1) % 2, shift))


def outcomes_of(x, random):
    y = random.normal(size=(len(x), 4)) + np.tanh(x)[:, None] * [1, 0, 3, 1]
    y[:, 3] = y[:, 3] > 0.8
    return y


@pytest.mark.parametrize("kind", ["uniform", "lattice", "heaped", "clumped", "heavy"])
@pytest.mark.parametrize("kernel", ["triangular", "uniform", "epanechnikov"])
def test_a_batch_equals_the_loop_on_any_score(kind, kernel):
    random = np.random.default_rng(0)
    x = scores(kind, random)
    check_layouts(outcomes_of(x, random), x, kernel=kernel)


ROWS = np.random.default_rng(1)
OPTIONS = [
    {"order": 0},
    {"order": 2, "smoothness": "taylor"},
    {"order": 4},
    {"derivative": 1},
    {"se": "ehw", "criterion": "flci"},
    {"neighbors": 9, "treated": "<="},
    {"two_bandwidths": True},
    {"h": 0.3, "kernel": "uniform"},
    {"h": np.inf, "M": 1},
    {"donut": 0.25, "M": 1},
    {"small_sample": True},
    {"sigma2": ROWS.uniform(1, 2, N)},
    {"weights": ROWS.integers(0, 4, N)},
    {"survey_weights": ROWS.uniform(1, 3, N)},
    {"cluster": ROWS.integers(0, 90, N)},
    {"cluster": ROWS.integers(0, 6, (N, 2)), "small_sample": True},
    {"covariates": ROWS.normal(size=(N, 2))},
    {"covariates": ROWS.integers(0, 30, N).astype(str)},
    {"kernel": lambda u: np.cos(u * np.pi / 2)},
    {"kernel": "optimal", "smoothness": "taylor"},
]


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: ",".join(options))
def test_a_batch_equals_the_loop_with_any_option(options):
    random = np.random.default_rng(2)
    x = scores("heaped", random)
    check_layouts(outcomes_of(x, random), x, **options)


@pytest.mark.parametrize("options", [{}, {"se": "ehw"}, {"effect_guess": "estimate"}])
def test_a_fuzzy_batch_equals_the_loop(options):
    random = np.random.default_rng(3)
    x = scores("uniform", random)
    taken = 1.0 * (random.uniform(size=N) < 0.1 + 0.4 * (x >= 0) + 0.3 * (x >= -0.31) * (x < 0.2))
    check_layouts(outcomes_of(x, random) + taken[:, None], x, treatment=taken, **options)


def test_offsets_of_1e8_and_missing_values():
    random = np.random.default_rng(4)
    x = scores("uniform", random) + 1e8
    y = outcomes_of(x - 1e8, random) + 1e8
    check_layouts(y, x, 1e8)
    assert_same(jaxrd.honest(y[:, 0] - 1e8, x - 1e8), jaxrd.honest(y[:, 0], x, cutoff=1e8), 1e-6)
    check_layouts(np.where(random.uniform(size=y.shape) < 0.1, np.nan, y), x, 1e8)


@pytest.mark.parametrize("steep", [0, 1e9])
@pytest.mark.parametrize("kind", ["uniform", "clumped", "heavy"])
def test_the_sums_give_the_dense_fit_or_hand_over_to_the_rows(kind, steep):
    """With a wide donut, and a slope and a jump that dwarf the noise."""
    random = np.random.default_rng(5)
    x = scores(kind, random, 600)
    x += 20 * np.sign(x)
    y = random.normal(size=600) + steep * (x + (x > 0))
    fit = jaxrd.honest(y, x, M=0.01, se="ehw")
    a = oracle.regression(x, oracle.kernel_mass(x, fit.h_left, "triangular"), 1)[0]
    assert fit.estimator_weights == pytest.approx(a, abs=1e-6 * abs(a).max())
    flat = jaxrd.honest(y - steep * (x + (x > 0)), x, M=0.01, h=fit.h_left, se="ehw")
    assert fit.std_error == pytest.approx(flat.std_error, rel=1e-4)


def test_an_outlying_score_hands_the_rule_of_thumb_to_the_rows():
    random = np.random.default_rng(6)
    x = np.append(scores("uniform", random), 300)
    y = random.normal(size=(len(x), 4))
    assert (
        pytest.approx(oracle.rule_of_thumb(y[:, 0], x, 1), rel=1e-4) == jaxrd.honest(y[:, 0], x).M
    )
    check_layouts(y, x)


@pytest.mark.parametrize("kind", ["uniform", "lattice", "heaped", "clumped", "heavy"])
def test_pruning_the_grid_changes_no_bandwidth(kind, monkeypatch):
    random = np.random.default_rng(7)
    x, y, group = scores(kind, random, 60_000), random.normal(size=60_000), np.arange(60_000) % 300
    bounds = dict(enumerate(np.geomspace(0.5, 100, 300)))
    pruned = jaxrd.honest_batch(y, x, by=group, M=bounds)
    monkeypatch.setattr("jaxrd._methods.bandwidth.tuning._FITS_WORTH_PRUNING", np.inf)
    assert pruned.h_left == pytest.approx(jaxrd.honest_batch(y, x, by=group, M=bounds).h_left, 1e-7)


@pytest.mark.parametrize("options", [{}, {"cluster": True}, {"covariates": True}])
def test_numpy_fits_many_groups_in_a_few_chunks(options, monkeypatch):
    random, started = np.random.default_rng(8), []
    group = np.arange(200).repeat(random.lognormal(5, 0.7, 200).astype(int) + 40)
    x, y = random.uniform(-1, 1, len(group)).round(2), random.normal(size=(len(group), 3))
    y[random.uniform(size=y.shape) < 0.05] = np.nan
    monkeypatch.setattr(chunks, "fold", lambda *given: started.append(1) or fold(*given))
    columns = {name: random.integers(0, 20, len(x)) for name in options}
    assert (jaxrd.honest_batch(y, x, by=group, backend="numpy", **columns).status == "ok").all()
    assert len(started) <= 10


@pytest.mark.slow
def test_unequal_groups_compile_at_most_six_programs():
    random = np.random.default_rng(9)
    group = np.arange(100).repeat(random.lognormal(5.5, 1.2, 100).astype(int) + 40)
    x, y = random.uniform(-1, 1, len(group)).round(3), random.normal(size=(len(group), 5))
    y[random.uniform(size=y.shape) < [0, 0, 0, 0.1, 0.3]] = np.nan
    jaxrd.cv(1.0, backend="jax")  # which finds the compiler's options
    with count_compilations() as programs:
        table = jaxrd.honest_batch(y, x, by=group, backend="jax")
    assert len(programs) <= 6
    assert_same(table, jaxrd.honest_batch(y, x, by=group, backend="numpy"), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["uniform", "heaped"])
def test_jax_gives_numpy_s_outcomes_and_cutoffs(kind):
    random = np.random.default_rng(10)
    x = scores(kind, random)
    y = outcomes_of(x, random)
    for outcomes, cutoff in ((y, 0), (y[:, 0], CUTOFFS)):
        tables = (
            jaxrd.honest_batch(outcomes, x, cutoff=cutoff, backend=b) for b in ("jax", "numpy")
        )
        assert_same(*tables, 1e-6)


def test_small_sample_holds_no_matrix_for_each_cluster():
    random = np.random.default_rng(11)
    x, z = random.uniform(-1, 1, 8000), random.normal(size=(8000, 40))
    tracemalloc.start()
    jaxrd.honest(z[:, 0], x, M=0, covariates=z[:, 1:], cluster=np.arange(8000), small_sample=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8000 * 40**2 / 2


@pytest.mark.parametrize("kernel", ["triangular", "epanechnikov"])
@pytest.mark.parametrize("kind", ["uniform", "heaped", "clumped", "heavy"])
def test_anchored_sums_give_the_exact_cross_validation(kind, kernel, monkeypatch):
    random = np.random.default_rng(12)
    x = scores(kind, random, 12_500)
    y = 100 * np.tanh(x) + random.normal(size=len(x))
    options = {"method": "cv", "kernel": kernel, "h": np.geomspace(1e-3, 1e3, 30)}
    quick = jaxrd.bandwidth(y, x, **options)
    monkeypatch.setattr(cross_validation, "_quick_criterion", cross_validation._criterion)
    assert quick.criterion == pytest.approx(jaxrd.bandwidth(y, x, **options).criterion, rel=1e-7)


@pytest.mark.parametrize("se", ["nn", "ehw"])
@pytest.mark.parametrize("place", [7, 7 - 7e-8, 7 + 7e-8])
def test_an_outlier_at_the_edge_spoils_nothing(place, se):
    random = np.random.default_rng(13)
    x, y = 1.0 * random.integers(-20, 21, 3000), random.normal(size=(3000, 4))
    x[0], y[0] = place, 1e9
    options = {"h": 7, "M": 0.01, "se": se}
    by_rows = jaxrd.honest(y[:, 0], x, weights=np.ones(3000), **options)
    assert_same(jaxrd.honest(y[:, 0], x, **options), by_rows, 1e-6)
    assert_row(jaxrd.honest_batch(y, x, **options), 0, by_rows)


def test_a_batch_equals_the_loop_with_near_ties():
    random = np.random.default_rng(14)
    x = random.uniform(-1, 1, (2, N)).round(3).sum(0)
    check_layouts(outcomes_of(x, random), x, M=1, h=0.03, kernel="uniform")


def test_events_outside_a_fit_s_rows_still_show_that_the_outcome_is_rare():
    random = np.random.default_rng(15)
    x = scores("uniform", random)
    y, options = 1.0 * (abs(x) < 0.05), {"M": 0, "small_sample": True}
    assert jaxrd.honest(y, x, donut=0.05, **options).ci_upper > 0
    table = jaxrd.honest_batch(y, x, cutoff=[-0.8, -0.5, 0.5], isolate=True, **options)
    assert table.ci_upper[0] > 0


@pytest.mark.parametrize(("far", "order"), [(600, 2), (9999, 1)])
def test_one_far_score_leaves_the_rule_of_thumb_exact(far, order):
    random = np.random.default_rng(16)
    x, y = np.r_[far, scores("uniform", random)], random.normal(size=N + 1)
    with mpmath.workdps(60):
        bounds = []
        for side in (x < 0, x >= 0):
            powers = np.vander([mpmath.mpf(v) for v in x[side]], order + 4, True)
            fit = mpmath.lu_solve(powers.T @ powers, powers.T @ y[side])
            parabola = np.polynomial.Polynomial(list(map(float, fit))).deriv(order + 1)
            ends = x[side].min(), x[side].max()
            bounds += list(abs(parabola(np.r_[ends, parabola.deriv().roots().clip(*ends)])))
    assert pytest.approx(max(bounds), rel=1e-6) == jaxrd.honest(y, x, order=order).M
    assert jaxrd.honest_batch(y, x, cutoff=CUTOFFS, order=order).M[2] == pytest.approx(max(bounds))


def test_a_fill_value_in_the_score_raises_no_alarm():
    random = np.random.default_rng(17)
    x, y = np.r_[9.97e36, scores("uniform", random)], random.normal(size=N + 1)
    assert "Warning" not in jaxrd.honest(y, x, M=3).summary()


@pytest.mark.parametrize("option", ["sigma2", "survey_weights", "weights"])
def test_outcomes_in_many_pieces_share_the_design(option):
    random = np.random.default_rng(0)
    x, y, values = np.linspace(-1, 1, 400), random.normal(size=(400, 300)), 1 + random.random(400)
    options = {"M": 4, "criterion": "flci", option: values}
    with without_advice():
        assert_row(jaxrd.honest_batch(y, x, **options), 299, jaxrd.honest(y[:, 299], x, **options))
