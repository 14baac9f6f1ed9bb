"""`derivative=1`: the change of slope at the cutoff."""

import numpy as np
import pytest
import rdrobust

import jaxrd
from tests import oracle, published
from tests.helpers import applied, assert_row, assert_same, without_advice

COLUMNS = applied(1500)
X, Z, CLUSTER, W = (COLUMNS[name] for name in ("x", "covariates", "cluster", "weights"))
RANDOM = np.random.default_rng(7)
D = X - 0.8 * np.maximum(X, 0) + RANDOM.normal(0, 0.02, len(X))
Y = 1.5 * D + np.sin(X) + Z @ [0.05, 0] + RANDOM.normal(0, 0.05, len(X))


@pytest.mark.parametrize("case", published.designs("kink"), ids=lambda case: str(case["args"]))
def test_reference_figures(case):
    with without_advice():
        fit = jaxrd.honest(**published.arguments(case))
    assert {name: getattr(fit, name) for name in case["expect"]} == pytest.approx(
        case["expect"], rel=case["rtol"]
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"order": 1, "kernel": "uniform"}, {"p": 1, "kernel": "uniform"}),
        ({"order": 3, "survey_weights": W, "se": "nn"}, {"p": 3, "weights": W}),
        ({"covariates": Z, "se": "ehw"}, {"p": 2, "covs": Z, "vce": "hc0"}),
        ({"treatment": D}, {"p": 2, "fuzzy": D}),
    ],
)
def test_estimates_are_rdrobusts(ours, theirs):
    fit = jaxrd.honest(Y, X, derivative=1, h=0.8, M=0, **ours)
    peer = rdrobust.rdrobust(Y, X, deriv=1, h=0.8, **theirs)
    assert fit.estimate == pytest.approx(peer.coef.iloc[0, 0], rel=1e-6)
    if "covariates" not in ours:  # with them, the peer's variance ignores how they move the weights
        assert fit.std_error == pytest.approx(peer.se.iloc[0, 0], rel=1e-6)


@pytest.mark.parametrize("options", [{"order": 1}, {"donut": 0.2}, {"covariates": Z}], ids="-".join)
def test_weights_give_a_kink_and_the_bias_is_their_integral(options):
    fit = jaxrd.honest(Y, X, derivative=1, h=0.8, M=1, **options)
    a, order = fit.estimator_weights, options.get("order", 2)
    shapes = [np.maximum(X, 0), X >= 0, X < 0, X, *([X * X, X * abs(X)] if order > 1 else [])]
    np.testing.assert_allclose(shapes @ a, np.eye(len(shapes))[0], atol=1e-9)
    assert fit.max_bias == pytest.approx(oracle.holder_integral(a, X, order), rel=1e-4)
    assert jaxrd.honest(
        Y, X, derivative=1, h=0.8, M=1, treated="<", **options
    ).estimate == pytest.approx(-fit.estimate)


@pytest.mark.parametrize(
    "options",
    [{}, {"smoothness": "taylor"}, {"cluster": CLUSTER % 30}, {"kernel": np.cos, "order": 1}],
    ids="-".join,
)
def test_the_bandwidth_minimises_the_criterion(options):
    y = Y + np.random.default_rng(0).normal(0, 0.1, 30)[CLUSTER % 30] * abs(X)

    def fit(h=None):
        with without_advice():
            found = jaxrd.honest(y, X, derivative=1, M=8, h=h, **options)
        return found.max_bias**2 + found.pilot_std_error**2, found.h_left

    best, h = fit()
    assert h < 0.95
    assert all(best <= fit(h * factor)[0] * (1 + 1e-9) for factor in (0.5, 0.9, 0.999, 1.001, 1.1))


def test_units_scale_the_estimate_and_nothing_else():
    options = {"derivative": 1, "covariates": Z, "small_sample": True}
    fit, in_thousands = (jaxrd.honest(Y > 0, X * c, M=3 / c**3, **options) for c in (1, 1e3))
    assert (fit.estimate, fit.ci_lower, fit.p_value) == pytest.approx(
        (1e3 * in_thousands.estimate, 1e3 * in_thousands.ci_lower, in_thousands.p_value), rel=1e-5
    )
    assert "regression kink: change in the slope of y" in fit.summary()


def test_a_known_policy_rule_divides_the_sharp_kink():
    rule = X - 0.8 * np.maximum(X, 0)
    options = {"derivative": 1, "h": 0.8, "se": "ehw"}
    sharp, fuzzy = (
        jaxrd.honest(Y, X, M=1, **options),
        jaxrd.honest(Y, X, treatment=rule, M=(1, 0), **options),
    )
    assert (fuzzy.ci_lower, fuzzy.first_stage) == pytest.approx((sharp.ci_upper / -0.8, -0.8))


@pytest.mark.parametrize("backend", ["numpy", pytest.param("jax", marks=pytest.mark.slow)])
def test_tables_hold_the_single_fits(backend):
    options = {"derivative": 1, "backend": backend}
    fit = jaxrd.honest(Y, X, M=4, derivative=1)
    assert_row(jaxrd.honest_batch(np.c_[Y, D], X, M=4, **options), 0, fit)
    assert_same(fit, jaxrd.honest(Y, X, M=4, derivative=1, order=2), 0)
    with without_advice():
        table = jaxrd.sensitivity(Y, X, M=[4], **options)
        assert jaxrd.honest(Y, X, M=table.breakdown, derivative=1).ci_upper == pytest.approx(
            0, abs=1e-5
        )
    assert_row(table, 0, fit)
    grid = [0.5, 0.7, 1.0]
    band = jaxrd.bandwidth_band(Y, X, M=4, h=grid, **options)
    by_rows = jaxrd.bandwidth_band(Y, X, M=4, h=grid, se="ehw", derivative=1)
    assert band.band_critical_value == pytest.approx(by_rows.band_critical_value, abs=0.03)


def test_the_rule_of_thumb_at_order_1_warns():
    for function in (jaxrd.honest, jaxrd.honest_batch):
        with pytest.warns(jaxrd.JaxrdWarning, match="rule of thumb for M is unreliable"):
            function(Y, X, derivative=1, order=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"derivative": 2}, "derivative=2"),
        ({"order": 0}, "order=0.*from 1 to 5"),
        ({"kernel": "optimal", "smoothness": "taylor"}, "not available for a kink"),
        ({"treatment": 1.0 * (X >= 0)}, "does not change slope"),
        ({"covariates": np.maximum(X, 0)}, "collinear with the treatment"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.honest(Y, X, **{"derivative": 1, **options})
