"""`efficiency_bound`, against RDHonest and Armstrong and Kolesár's (2018) figures."""

import pickle

import numpy as np
import pytest

import jaxrd
from tests.published import CASES, arguments, lee

X = np.linspace(-1, 1, 4000)
Y = np.random.default_rng(0).normal(size=4000)


def test_matches_rdhonest():
    (case,) = (case for case in CASES if case["function"] == "efficiency_bound")
    found = pickle.loads(pickle.dumps(jaxrd.efficiency_bound(**arguments(case))))
    assert {"flci": found.flci, "oci": found.oci} == pytest.approx(case["expect"], rel=1e-5)
    assert "95.7% efficient" in found.summary()


@pytest.mark.slow
def test_range_on_the_lee_data():
    """Section 4.2: 96 to 97.4% one-sided and 95.5 to 95.9% two-sided, for C = M / 2."""
    found = [jaxrd.efficiency_bound(*lee(), M=2 * C) for C in np.geomspace(0.0002, 0.1, 12)]
    oci, flci = (np.round([100 * getattr(f, name) for f in found], 1) for name in ("oci", "flci"))
    assert (round(oci.min()), oci.max()) == (96, 97.4)
    assert (flci.min(), flci.max()) == (95.5, 95.9)


def test_an_even_design_attains_the_asymptotic_values():
    found = jaxrd.efficiency_bound(Y, X, M=10)
    assert (found.oci, found.flci) == pytest.approx((0.967, 0.957), abs=5e-4)
    parametric = jaxrd.efficiency_bound(Y, X, M=0)
    assert (parametric.oci, parametric.flci) == pytest.approx((1, 0.8499), abs=5e-5)


def test_any_bound_on_a_discrete_score():
    for M in np.geomspace(1e-6, 1e8, 15):
        found = jaxrd.efficiency_bound(Y, np.floor(4 * X) + 0.5, M=M)
        assert 0.5 < found.oci <= 1 + 1e-9
        assert 0.84 < found.flci < 1


def test_rule_of_thumb_is_that_of_a_global_quartic():
    y, x = lee()
    curvatures = [
        abs(np.polynomial.Polynomial.fit(x[side], y[side], 4).deriv(2)(x[side])).max()
        for side in (x < 0, x >= 0)
    ]
    found = jaxrd.efficiency_bound(y, x, M=None)
    assert pytest.approx(max(curvatures), rel=1e-6) == found.M
    assert found.flci == pytest.approx(jaxrd.efficiency_bound(y, x, M=found.M).flci)


def test_cell_variances_reproduce_the_rows():
    x = np.floor(10 * X) + 0.5
    cells, sizes = np.unique(x, return_counts=True)
    by_row = jaxrd.efficiency_bound(Y, x, M=0.05, sigma2=2 + np.sign(x))
    by_cell = jaxrd.efficiency_bound(cells, cells, M=0.05, sigma2=(2 + np.sign(cells)) / sizes)
    assert (by_cell.flci, by_cell.oci) == pytest.approx((by_row.flci, by_row.oci))
    assert by_row.oci != pytest.approx(jaxrd.efficiency_bound(Y, x, M=0.05).oci)


def test_the_scale_of_the_weights_does_not_matter():
    x = np.floor(10 * X) + 0.5
    weighted = jaxrd.efficiency_bound(Y, x, M=0.05, weights=np.full(len(x), 7))
    assert weighted.oci == pytest.approx(jaxrd.efficiency_bound(Y, x, M=0.05).oci)


def test_a_constant_outcome_is_warned_of():
    with pytest.warns(jaxrd.JaxrdWarning, match="outcome is constant"):
        found = jaxrd.efficiency_bound(3.0 + (X >= 0), X, M=1)
    # With no noise, the best set covers by chance alone and is otherwise empty.
    assert found.flci == pytest.approx(0.95)
    assert "outcome is constant" in found.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"M": -1}, "M=-1"),
        ({"smoothness": "holder"}, "smoothness='holder'.*'taylor'"),
        ({"order": 3}, "order=3"),
        ({"alpha": 0}, "alpha=0"),
        ({"beta": 0.01}, "beta=0.01"),
        ({"cutoff": 2}, "No rows lie on the right"),
        ({"x": np.sign(X)}, "order=1 needs 2"),
        ({"x": np.round(3 * X), "M": None}, "needs 5 for the rule of thumb"),
        ({"kernel": "uniform"}, "no option 'kernel'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.efficiency_bound(**{"y": Y, "x": X, "M": 1, **options})
