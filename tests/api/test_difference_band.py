"""The band of `honest_difference` against draws of the estimates from their own weights."""

import numpy as np
import pytest

import jaxrd

UNITS, PERIODS = 1500, 5
_random = np.random.default_rng(0)
UNIT, PERIOD = np.tile(np.arange(UNITS), PERIODS), np.repeat(np.arange(PERIODS), UNITS)
X = _random.uniform(-1, 1, UNITS)[UNIT]
WALK = _random.normal(size=(PERIODS, UNITS)).cumsum(0).ravel()
PANEL = {"by": PERIOD, "M": 0, "h": 0.8, "simultaneous": True}


@pytest.mark.parametrize("cluster", [None, UNIT], ids=["independent", "panel"])
def test_the_band_has_the_quantile_of_the_largest_error(cluster):
    table = jaxrd.honest_difference(WALK, X, reference=1, cluster=cluster, se="ehw", **PANEL)
    x, columns = X[:UNITS], WALK.reshape(PERIODS, UNITS)
    scores = jaxrd.honest(columns[0], x, M=0, h=0.8).estimator_weights * columns  # the mean is 0
    covariance = scores @ scores.T * (np.eye(PERIODS) if cluster is None else 1)
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(PERIODS), covariance, 200_000)
    errors = np.delete(draws - draws[:, [1]], 1, 1)
    expected = np.quantile(abs(errors / errors.std(0)).max(1), 0.95)
    assert (table.band_upper - table.estimate) / table.std_error == pytest.approx(
        expected, abs=0.015
    )


@pytest.mark.parametrize(
    "options", [{}, {"cluster": UNIT, "small_sample": True}, {"cluster": np.c_[UNIT, UNIT % 200]}]
)
def test_a_group_that_fails_leaves_the_others_their_band(options):
    y = np.where((PERIOD == 2) & (X > 0), np.nan, WALK)
    with pytest.warns(jaxrd.JaxrdWarning, match="could not be fitted"):
        table = jaxrd.honest_difference(y, X, **PANEL | {"M": 1}, **options)
    assert (table.band_lower < table.ci_lower).tolist() == [True, False, True, True]
    assert "band" in table.summary()


def test_there_is_no_band_unless_asked_for():
    assert jaxrd.honest_difference(WALK, X, by=PERIOD, M=1, cluster=UNIT).band_lower is None
    with pytest.raises(jaxrd.InputError, match="simultaneous"):
        jaxrd.honest_difference(WALK, X, by=PERIOD, M=1, cluster=UNIT, simultaneous="yes")
