"""Parity with the R package RDHonest."""

import pytest

import jaxrd
from tests import published
from tests.helpers import without_advice

CASES = [c for c in published.CASES if c["function"] in ("honest", "honest_at")]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['group']}-{case['data']}")
def test_matches_r(case):
    with without_advice():
        fit = getattr(jaxrd, case["function"])(**published.arguments(case))
    for name, value in case["expect"].items():
        assert getattr(fit, name) == pytest.approx(value, rel=case["rtol"], abs=0), name


def test_pilot_standard_deviations_on_the_lee_data():
    y, x = published.lee()
    fit = jaxrd.honest(y, x, M=0.1, h=8.0)
    variances = (fit.estimator_weights * ((x < 0) * 10.7907 + (x >= 0) * 12.5818)) ** 2
    assert fit.pilot_std_error == pytest.approx(variances.sum() ** 0.5, rel=1e-5)
