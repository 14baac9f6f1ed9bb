"""A label of many levels is absorbed, and gives the numbers that its indicators do."""

import numpy as np
import pytest

import jaxrd
from tests.helpers import applied, assert_same, without_advice

COLUMNS = applied(2500)
X, Z = COLUMNS["x"], COLUMNS["covariates"]
CODES = np.random.default_rng(3).integers(0, 40, len(X))
# The first level, and another, lie far from the cutoff.
CODES = np.where(np.isin(CODES, [0, 7]) & (abs(X) < 0.9), CODES + 1, CODES)
LABEL = np.array([f"school {code:02}" for code in CODES])
Y = COLUMNS["y"] + np.random.default_rng(4).normal(size=40)[CODES]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"h": 2.0, "M": 1, "small_sample": True},
        {name: COLUMNS[name] for name in ("treatment", "cluster")}
        | {"survey_weights": COLUMNS["weights"]},
        {"derivative": 1, "M": 30, "kernel": "uniform"},
        {"kernel": "optimal", "smoothness": "taylor", "M": 5},
        {"small_sample": True, "cluster": CODES // 2, "M": 3},
        {"small_sample": True, "cluster": np.arange(len(X)) % 12, "M": 3},
        pytest.param({"backend": "jax", "M": 3}, marks=pytest.mark.slow),
    ],
    ids=lambda options: "-".join(options),
)
@pytest.mark.parametrize("others", [0, 2])
def test_the_numbers_are_those_of_indicators(others, options):
    indicators = np.c_[Z[:, :others], CODES[:, None] == np.arange(1, 40)]
    with without_advice():
        expected = jaxrd.honest(Y, X, covariates=indicators, **options | {"backend": "numpy"})
        fit = jaxrd.honest(
            Y, X, covariates={**dict(enumerate(Z.T[:others])), "school": LABEL}, **options
        )
    assert_same(fit, expected, 1e-6)
    np.testing.assert_allclose(fit.estimator_weights, expected.estimator_weights, atol=1e-7)


@pytest.mark.parametrize(
    ("function", "options", "field"),
    [
        (jaxrd.honest_batch, {"by": np.arange(len(X)) % 2, "simultaneous": True}, "band_upper"),
        (jaxrd.honest_batch, {"cutoff": [0, 0.2], "M": 2}, "ci_upper"),
        (jaxrd.honest_difference, {"by": np.arange(len(X)) % 2, "M": 2}, "ci_upper"),
        (jaxrd.sensitivity, {"M": [1, 2]}, "ci_upper"),
        (jaxrd.bandwidth_band, {"h": [0.4, 0.6], "M": 2}, "band_upper"),
    ],
)
def test_every_function_gives_the_numbers_of_indicators(function, options, field):
    with without_advice():
        expected = function(Y, X, covariates=1.0 * (CODES[:, None] == np.arange(1, 40)), **options)
        found = function(Y, X, covariates=LABEL, **options)
    assert getattr(found, field) == pytest.approx(getattr(expected, field), rel=1e-6)


def test_thousands_of_small_levels_fit_and_warn():
    pairs = np.char.add("pair ", (np.arange(len(X)) // 2).astype(str))
    with pytest.warns(jaxrd.JaxrdWarning, match="more than one covariate for every.*small_sample"):
        usual = jaxrd.honest(Y, X, covariates=pairs, M=1, h=1)
    corrected = jaxrd.honest(Y, X, covariates=pairs, M=1, h=1, small_sample=True)
    assert corrected.ci_upper - usual.estimate > 1.25 * (usual.ci_upper - usual.estimate)


def test_a_label_that_the_cutoff_determines_is_named():
    label = np.char.add(LABEL, np.where(X < 0, " before", " after"))
    with pytest.raises(jaxrd.InputError, match="'period': collinear with the treatment"):
        jaxrd.honest(Y, X, covariates={"z": Z[:, 0], "period": label}, M=1)
