"""Every band is the shorter of two, and its summary says which."""

import numpy as np
import pytest
from scipy import stats

import jaxrd
from tests import oracle
from tests.helpers import without_advice

RANDOM = np.random.default_rng(0)
X, OTHER = RANDOM.uniform(-1, 1, (2, 3000))
Y = RANDOM.normal(size=(3000, 3))
POINTS = {"treated": X >= 0, "at": [(0, -0.7), (0, 0.7)]}
BANDS = {
    "outcomes": lambda **more: jaxrd.honest_batch(Y, X, M=2, simultaneous=True, **more),
    "bandwidths": lambda **more: jaxrd.bandwidth_band(Y[:, 0], X, M=4, h=[0.3, 0.9], **more),
    "points": lambda **more: jaxrd.honest_boundary(Y[:, 0], np.c_[X, OTHER], M=2, **POINTS, **more),
}


def words(table):
    return " ".join(table.summary().split())


@pytest.mark.parametrize("small_sample", [False, True])
@pytest.mark.parametrize("name", BANDS)
def test_with_much_bias_and_little_correlation_it_is_bonferronis(name, small_sample):
    table = BANDS[name](small_sample=small_sample)
    with without_advice():
        each = BANDS[name](small_sample=small_sample, alpha=0.05 / len(table))
    np.testing.assert_allclose([table.band_lower, table.band_upper], [each.ci_lower, each.ci_upper])
    assert f"interval at alpha = {0.05 / len(table):.3g}." in words(table)
    assert 1.96 < table.band_critical_value < stats.norm.isf(0.025 / len(table))


def test_with_much_correlation_it_follows_its_critical_value():
    table = jaxrd.bandwidth_band(Y[:, 0], X, M=1)
    half = table.max_bias + table.band_critical_value * table.std_error
    np.testing.assert_allclose(table.band_upper - table.estimate, half)
    assert f"bias + {table.band_critical_value:.3f} standard errors" in words(table)


@pytest.mark.parametrize("groups", [1, 3])
def test_disjoint_groups_have_sidaks_level_and_no_limit(groups, monkeypatch):
    monkeypatch.setattr("jaxrd._designs.simultaneous.MAX_BAND_ROWS", 2)
    table = jaxrd.honest_batch(Y[:, 0], X, by=np.arange(3000) % groups, M=2, simultaneous=True)
    level = 1 - 0.95 ** (1 / groups)
    half = table.std_error * [oracle.cv(b, level) for b in table.max_bias / table.std_error]
    np.testing.assert_allclose(table.band_upper - table.estimate, half, 1e-6)
    assert table.band_critical_value == pytest.approx(stats.norm.isf(level / 2))


def test_standard_errors_are_judged_at_the_bands_level():
    x = np.linspace(-1, 1, 70)
    y = np.where(np.random.default_rng(0).random((70, 300)) < 0.5, -1, 1) + 0.01 * x[:, None]
    options = {"M": 0, "h": 2, "kernel": "uniform"}
    jaxrd.honest_batch(y, x, **options)
    with pytest.warns(jaxrd.JaxrdWarning, match="too noisy for the band"):
        jaxrd.honest_batch(y, x, simultaneous=True, **options)
    jaxrd.honest_batch(y, x, simultaneous=True, small_sample=True, **options)
