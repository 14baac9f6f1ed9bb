import numpy as np
import pandas as pd
import pytest

import jaxrd
from jaxrd import InputError, JaxrdWarning, honest_difference

N = 4500
_random = np.random.default_rng(0)
X, GROUP = _random.uniform(-1, 1, N), np.arange(N) % 3
TOWN, YEAR = _random.integers(0, 90, N), _random.integers(0, 70, N)
Z, W = _random.normal(size=N), _random.integers(1, 4, N)
TAKEN = (_random.random(N) < 0.1 + 0.8 * (X >= 0)) * 1.0
Y = X**2 + (X >= 0) * (GROUP + _random.normal(size=90)[TOWN]) + Z + _random.normal(size=N)


def alone(group, **options):
    rows = group == GROUP
    own = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in options.items()}
    return jaxrd.honest(Y[rows], X[rows], **own)


@pytest.mark.parametrize(
    "options",
    [
        {"M": None},
        {"M": (2, 0.1), "treatment": TAKEN},
        {"M": 2, "derivative": 1},
        {"M": 2, "survey_weights": W, "covariates": Z},
        {"M": 2, "sigma2": W, "kernel": "optimal", "smoothness": "taylor"},
        {"M": 2, "cluster": 3 * TOWN + GROUP},
    ],
)
def test_independent_groups_add_their_biases_and_variances(options):
    table, base = honest_difference(Y, X, by=GROUP, reference=1, **options), alone(1, **options)
    assert table.group.tolist() == [0, 2]
    for row, fit in enumerate(alone(group, **options) for group in (0, 2)):
        found = table.estimate[row], table.max_bias[row], table.std_error[row]
        spread = np.hypot(fit.std_error, base.std_error)
        expected = fit.estimate - base.estimate, fit.max_bias + base.max_bias, spread
        assert found == pytest.approx(expected, rel=1e-5)
        assert table.n_left[row] == fit.n_left + base.n_left


@pytest.mark.parametrize("ways", [1, 2])
def test_spanning_clusters_match_one_interacted_regression(ways):
    rows = (GROUP < 2) & (abs(X) < 0.5)
    x, g, y, right = X[rows], GROUP[rows], Y[rows], X[rows] >= 0
    own = np.c_[right, np.ones(len(x)), x, x * right]
    design, kernel = np.c_[own * g[:, None], own], 1 - abs(x) / 0.5
    solver = np.linalg.solve(design.T * kernel @ design, design.T * kernel)
    scores = solver[0] * (y - design @ (solver @ y))
    town, year, both = (
        (np.bincount(codes[rows], scores) ** 2).sum() for codes in (TOWN, YEAR, TOWN * 70 + YEAR)
    )
    variance = town if ways == 1 else max(town, year, town + year - both)
    table = honest_difference(Y, X, by=GROUP, M=2, h=0.5, cluster=[TOWN, YEAR][:ways])
    assert (table.estimate[0], table.std_error[0] ** 2) == pytest.approx((solver[0] @ y, variance))


@pytest.mark.parametrize("cluster", [None, 3 * TOWN + GROUP])
def test_a_small_sample_difference_from_a_known_effect_is_the_group_itself(cluster):
    options = {"M": 0, "h": 0.4, "small_sample": True, "cluster": cluster}
    y = np.where(GROUP == 0, np.exp(Y / 2), 1e-9 * Y)
    table = honest_difference(y, X, by=GROUP, **options)
    fit = jaxrd.honest_batch(y, X, by=GROUP, **options)
    limits = table.ci_lower[0], table.ci_upper[0], table.p_value[0]
    assert limits == pytest.approx((-fit.ci_upper[0], -fit.ci_lower[0], fit.p_value[0]), rel=1e-5)


def test_names_bounds_by_group_and_missing_rows():
    frame = pd.DataFrame({"y": Y, "x": X, "era": np.where(GROUP, "new", "old")})
    frame.loc[0, "y"], frame.loc[1, "era"] = np.nan, None
    bounds = {"old": 1, "new": 3}
    table = honest_difference("y", "x", data=frame, by="era", reference="old", M=bounds)
    assert (table.group[0], table.M[0], table.n_dropped[0]) == ("new", 3, 2)
    assert "old, with effect" in table.summary()
    assert "new" in table.to_latex()


@pytest.mark.parametrize("options", [{}, {"cluster": TOWN, "small_sample": True}])
def test_a_group_that_cannot_be_fitted(options):
    by = np.where((GROUP == 2) & (X > 0), 1, GROUP)
    with pytest.warns(JaxrdWarning, match="could not be fitted"):
        table = honest_difference(Y, X, by=by, M=2, **options)
    assert np.isnan([table.ci_lower, table.std_error]).tolist() == [[False, True]] * 2
    with pytest.raises(InputError, match="The reference group, 2, cannot be fitted"):
        honest_difference(Y, X, by=by, M=2, reference=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": 0 * GROUP}, "nothing to compare"),
        ({"by": None}, "nothing to compare"),
        ({"reference": 7}, "Use one of 0, 1, 2"),
        ({"reference": [0]}, "not a group"),
        ({"cutoff": [0, 0.5]}, "one value"),
        ({"treatment": TAKEN, "small_sample": True}, "Leave out treatment"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        honest_difference(Y, X, **{"by": GROUP} | options)


@pytest.mark.slow
def test_jax_agrees():
    options = {"by": GROUP, "M": 2, "h": 0.5, "cluster": TOWN}
    ours, theirs = (honest_difference(Y, X, backend=name, **options) for name in ("numpy", "jax"))
    np.testing.assert_allclose(theirs.ci_lower, ours.ci_lower, rtol=1e-5)
