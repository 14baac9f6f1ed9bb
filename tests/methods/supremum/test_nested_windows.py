"""A band's correlation from prefix moments, against that of the dense oracle's scores."""

import numpy as np
import pytest

import jaxrd
from jaxrd._designs import simultaneous
from tests import oracle
from tests.helpers import applied, sample, without_advice

GRID = [(0.9, 0.5), (0.3, 0.3), (np.inf, np.inf), (0.45, 0.8), (0.3, 0.3), (0.6, 0.6)]


@pytest.fixture
def dependence(monkeypatch):
    """What a band hands to its simulation: the covariance, and which rows it trusts."""

    def find(**options):
        seen = []

        def record(_, found, *__):
            seen.extend([found.covariance[np.arange(len(found.trusted))], found.trusted])
            return 2.0

        monkeypatch.setattr(simultaneous, "band_critical_value", record)
        with without_advice():
            jaxrd.bandwidth_band(**options)
        return seen

    return find


@pytest.mark.parametrize("se", ["nn", "supplied"])
def test_fuzzy_weighted_fits_on_tied_scores(se, dependence):
    # Every value repeats often enough for its neighbours to lie inside any window.
    columns = applied(decimals=1 if se == "nn" else 2)
    options = {name: columns[name] for name in ("y", "x", "treatment", "weights")}
    options |= {"M": (2, 0.5), "se": se, "kernel": "epanechnikov" if se == "nn" else "uniform"}
    grid = np.array(GRID) + 0.001
    if se == "supplied":
        options["sigma2"] = (1 + columns["x"] ** 2)[:, None, None] * [[1, 0.2], [0.2, 0.3]]
    covariance, trusted = dependence(**options, h=grid)

    if se == "nn":
        scores = np.array([oracle.scores(**options, h=tuple(h)) for h in grid])
        expected = scores @ scores.T
    else:
        fits = [oracle.fit(**options, h=tuple(h)) for h in grid]
        a = np.array([np.outer(f["estimator_weights"], [1, -f["estimate"]]) for f in fits])
        expected = np.einsum("jia,iab,kib->jk", a, options["sigma2"], a)
    sd = np.sqrt(np.diagonal(expected))
    np.testing.assert_allclose(covariance, expected / np.outer(sd, sd), rtol=1e-9)
    assert trusted.all()


def test_a_fit_that_the_moments_misdescribe_counts_as_independent(dependence):
    """An outlier just beyond a window is a neighbour of its last rows, but not in the fit."""
    y, x = sample(900)
    beyond = np.flatnonzero(x > 0.5)[np.argmin(x[x > 0.5])]
    options = {"x": x, "M": 1, "kernel": "uniform", "h": [0.4, 0.5, 0.6, 0.7, 0.8, 0.9]}
    assert dependence(y=y, **options)[1].all()
    y[beyond] += 100
    assert dependence(y=y, **options)[1].tolist() == [True, False, True, True, True, True]


def test_the_weights_scale_and_a_nearly_exact_fuzzy_outcome_change_nothing(dependence):
    columns = applied(decimals=1)
    y, treatment, weights = (columns[name] for name in ("y", "treatment", "weights"))
    options = {"x": columns["x"], "treatment": treatment, "M": (2, 0.5), "h": GRID}
    options["kernel"] = "epanechnikov"
    expected, _ = dependence(**options, y=y, weights=weights)
    covariance, trusted = dependence(**options, y=3 * treatment + 1e-6 * y, weights=1e160 * weights)
    sd = np.sqrt(np.diagonal(covariance))
    np.testing.assert_allclose(covariance / np.outer(sd, sd), expected, rtol=1e-6)
    assert trusted.all()
