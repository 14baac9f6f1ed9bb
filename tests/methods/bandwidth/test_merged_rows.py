"""The search at a point on merged rows finds the bandwidth that the search on all rows does."""

import numpy as np
import pytest

import jaxrd


@pytest.mark.parametrize(
    ("decimals", "options"),
    [
        (12, {"at": 0.3}),
        (2, {"at": 0.3, "criterion": "flci"}),
        (12, {"at": 1.1, "smoothness": "taylor"}),
    ],
)
@pytest.mark.parametrize("backend", ["numpy", pytest.param("jax", marks=pytest.mark.slow)])
def test_the_same_bandwidth(decimals, options, backend, monkeypatch):
    random = np.random.default_rng(0)
    x, weights = random.beta(2, 1, 4000).round(decimals), random.uniform(1, 2, 4000)
    options = options | {
        "y": np.sin(3 * x) + random.normal(size=4000),
        "x": x,
        "M": 9,
        "survey_weights": weights,
    }
    exact = jaxrd.honest_at(**options)
    monkeypatch.setattr("jaxrd._engine.chunks.MANY_ROWS", 1000)
    merged = jaxrd.honest_at(**options, backend=backend)
    assert merged.h_left == pytest.approx(exact.h_left, rel=2e-3)
    errors = [np.hypot(fit.max_bias, fit.pilot_std_error) for fit in (merged, exact)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-4)
