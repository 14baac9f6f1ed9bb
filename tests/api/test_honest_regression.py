"""`honest_regression`, against least squares, a convex solver and simulation."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxrd

RANDOM = np.random.default_rng(0)
N = 200
Z = RANDOM.normal(size=(N, 5)) * [1, 3, 0.2, 1, 1]
FREE = RANDOM.normal(size=(N, 2))
W = Z.sum(1) + FREE[:, 0] + RANDOM.normal(size=N)
SIGMA2 = RANDOM.uniform(0.3, 3, N)
Y = 2 * W + 5 * FREE[:, 1] + 0.05 * Z[:, 0] + RANDOM.normal(size=N) * np.sqrt(SIGMA2)
FIXED = np.column_stack([np.ones(N), FREE])


def fit(y=Y, w=W, **options):
    return jaxrd.honest_regression(y, w, **{"doubtful": Z, "controls": FREE, **options})


def test_the_ends_are_the_short_and_the_long_regression():
    short, long = np.column_stack([W, FIXED]), np.column_stack([W, FIXED, Z])
    hat = long @ np.linalg.pinv(long)
    variance = (Y - hat @ Y) ** 2 / (1 - hat.diagonal())
    for bound, design in [(0, short), (1e6, long)]:
        found, weights = fit(bound=bound), np.linalg.pinv(design)[0]
        assert found.estimator_weights == pytest.approx(weights, abs=1e-9)
        assert found.estimate == pytest.approx(weights @ Y)
        assert found.std_error**2 == pytest.approx(weights**2 @ variance)
        assert found.max_bias == pytest.approx(0, abs=1e-6)


@pytest.mark.filterwarnings("ignore:Leverage is above")
@pytest.mark.parametrize("w", [W, Z.sum(1)], ids=["identified", "collinear with doubtful"])
def test_no_linear_estimator_gives_a_shorter_interval(w):
    found = fit(w=w, bound=0.3, sigma2=SIGMA2)
    a, limit = cp.Variable(N), cp.Parameter()
    unbiased = [a @ w == 1, a @ FIXED == 0, 0.3 * cp.norm(a @ Z) <= limit]
    problem = cp.Problem(cp.Minimize(cp.norm(cp.multiply(np.sqrt(SIGMA2), a))), unbiased)

    def half_length(bias):
        limit.value = bias
        sd = problem.solve(solver=cp.CLARABEL)
        return sd * stats.foldnorm.ppf(0.95, bias / sd)

    least = 0 if w is W else 0.3 / np.sqrt(5) + 1e-5
    best = optimize.minimize_scalar(half_length, bounds=(least, 0.3), options={"xatol": 1e-7})
    assert found.ci_upper - found.estimate == pytest.approx(best.fun, rel=1e-5)
    weights = found.estimator_weights
    assert [weights @ w, *(weights @ FIXED)] == pytest.approx([1, 0, 0, 0], abs=1e-12)
    assert found.max_bias == pytest.approx(0.3 * np.linalg.norm(weights @ Z))


@pytest.mark.slow
@pytest.mark.parametrize(("known", "within"), [(True, 0.02), (False, 0.025)])
def test_coverage_at_the_least_favourable_coefficients(known, within):
    options = {"bound": 0.2, "sigma2": SIGMA2 if known else None, "alpha": 0.1}
    worst = fit(**options).estimator_weights @ Z
    mean = 2 * W + Z @ (0.2 * worst / np.linalg.norm(worst))
    noise = np.random.default_rng(1).normal(size=(1200, N)) * np.sqrt(SIGMA2)
    fits = [fit(mean + u, **options) for u in noise]
    assert fits[0].max_bias > fits[0].std_error / 2
    assert np.mean([f.ci_lower <= 2 <= f.ci_upper for f in fits]) == pytest.approx(0.9, abs=within)


def test_more_doubtful_controls_than_rows():
    z = np.random.default_rng(2).normal(size=(N, 250))
    short = np.column_stack([W, FIXED])
    hat = short @ np.linalg.pinv(short)
    found = fit(doubtful=z, bound=0.5)
    variance = (Y - hat @ Y) ** 2 / (1 - hat.diagonal())
    assert found.std_error**2 == pytest.approx(found.estimator_weights**2 @ variance)
    assert "without the doubtful controls" in found.summary()
    with pytest.raises(jaxrd.InputError, match=r"fit all 4 rows exactly.*Pass sigma2"):
        fit(Y[:4], W[:4], doubtful=Z[:4], controls=FREE[:4], bound=0.5)
    found = fit(doubtful=z, bound=0.5, sigma2=np.ones(N))
    assert found.estimator_weights @ W == pytest.approx(1)
    assert found.max_bias == pytest.approx(0.5 * np.linalg.norm(found.estimator_weights @ z))
    with pytest.warns(jaxrd.JaxrdWarning, match=r"few degrees of freedom \(16\)"):
        fit(doubtful=z * (np.arange(250) < 180), bound=0.01)


def test_units_collinear_controls_and_tables():
    expected = fit(bound=0.1)
    repeated = np.column_stack([1e8 * FREE, FREE.sum(1), np.ones(N)])
    moved = fit(Y + 1e8, doubtful=1e-8 * Z, bound=1e7, controls=repeated)
    assert (moved.ci_lower, moved.ci_upper) == pytest.approx((expected.ci_lower, expected.ci_upper))

    table = pd.DataFrame({"y": Y, "w": W, "group": np.array(list("abcd"))[np.arange(N) % 4]})
    table.loc[0, "w"] = np.nan
    found = jaxrd.honest_regression("y", "w", doubtful="group", bound=1, data=table)
    indicators = (np.arange(1, N)[:, None] % 4 == [[1, 2, 3]]) * 1.0
    plain = jaxrd.honest_regression(Y[1:], W[1:], doubtful=indicators, bound=1)
    assert found.estimator_weights == pytest.approx([0, *plain.estimator_weights])
    assert (found.n_dropped, found.M) == (1, 1)
    assert "3 doubtful, 0 free" in found.summary()


@pytest.mark.parametrize("size", [1e13, 1e15, 1e20])
def test_a_huge_doubtful_column_acts_as_a_free_control_and_hides_no_other(size):
    """An income cubed beside an indicator is this far apart."""
    expected = fit(bound=0.1, doubtful=Z[:, :4], controls=np.column_stack([FREE, Z[:, 4]]))
    found = fit(bound=0.1, doubtful=Z * [1, 1, 1, 1, size])
    assert found.max_bias == pytest.approx(0.1 * np.linalg.norm(found.estimator_weights @ Z[:, :4]))
    assert (found.ci_lower, found.ci_upper) == pytest.approx((expected.ci_lower, expected.ci_upper))


def test_an_exact_fit_is_warned_of():
    with pytest.warns(jaxrd.JaxrdWarning, match="standard error is 0"):
        found = fit(2 * W + Z[:, 0], bound=1)
    assert (found.ci_lower, found.ci_upper) == pytest.approx((2, 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bound": -1}, "bound=-1"),
        ({"bound": np.inf}, "bound=inf"),
        ({"doubtful": None}, "doubtful=None"),
        ({"doubtful": Z[1:]}, "doubtful has 199 rows"),
        ({"w": np.ones(N)}, "not identified"),
        ({"w": FREE.sum(1)}, "not identified"),
        ({"sigma2": np.zeros(N)}, "sigma2 is 0 in row 0"),
        ({"criterion": "oci", "beta": 0.01}, "beta=0.01"),
        ({"alpha": 2}, "alpha=2"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(jaxrd.InputError, match=message):
        fit(**{"bound": 1, **options})
