"""Each plot draws the result's own numbers, on the Axes it is given."""

import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxrd
from jaxrd._methods.local.fitted_curve import fitted_curve
from tests.helpers import sample


@pytest.fixture
def ax():
    matplotlib.use("Agg")
    figure, axes = plt.subplots()
    yield axes
    figure.canvas.draw()
    plt.close("all")


@pytest.mark.parametrize("decimals", [None, 1])
def test_the_two_fitted_curves_end_the_estimate_apart(ax, decimals):
    y, x = sample(decimals=decimals)
    fit = jaxrd.honest(y, x + 3, cutoff=3, M=2, h=0.45)
    assert fit.plot(ax) is ax
    left_bins, left, right_bins, right, _ = (line.get_xydata() for line in ax.lines)
    assert right[0, 1] - left[-1, 1] == pytest.approx(fit.estimate)
    assert left_bins[:, 0].max() < 3 <= right_bins[:, 0].min()
    assert ax.patches[0].get_width() == pytest.approx(np.ptp(x[fit.estimator_weights != 0]))


@pytest.mark.parametrize(("degree", "farthest"), [(0, 1), (2, 1), (5, 1), (5, 30), (3, 1e4)])
def test_the_curve_is_the_least_squares_polynomial(degree, farthest):
    y, x = sample()
    x[0], mass = farthest, 1 + np.arange(len(x)) % 3
    at = np.linspace(-1, farthest, 20)
    expected = np.polynomial.Polynomial.fit(x, y, degree, w=np.sqrt(mass))(at)
    curve = fitted_curve(x, y, mass, degree, at)
    np.testing.assert_allclose(curve, expected, atol=1e-6 * np.abs(expected).max())


def test_weights(ax):
    fit = jaxrd.honest(*sample(), M=2, h=0.45)
    drawn = np.concatenate([line.get_ydata() for line in fit.plot_weights(ax).lines[:2]])
    assert sorted(drawn) == sorted(fit.estimator_weights[fit.estimator_weights != 0])


def test_sensitivity_marks_its_breakdown_value(ax):
    table = jaxrd.sensitivity(*sample(), M=[60, 1, 10], h=0.45)
    estimates, _, breakdown = table.plot(ax).lines
    assert estimates.get_xdata().tolist() == [1, 10, 60]
    assert breakdown.get_xdata()[0] == table.breakdown


def test_the_band_encloses_the_pointwise_interval(ax):
    table = jaxrd.bandwidth_band(*sample(900), M=2, h=np.geomspace(0.25, 1, 6))
    band, pointwise = (area.get_paths()[0].vertices[:, 1] for area in table.plot(ax).collections)
    assert (band.max(), pointwise.max()) == (table.band_upper.max(), table.ci_upper.max())


def test_the_forest_labels_its_rows_and_makes_its_own_axes(ax):
    y, x = sample()
    with pytest.warns(jaxrd.JaxrdWarning):
        table = jaxrd.honest_batch({r"$\bad$": y, "b": -y}, x, M=2, h=0.5, cutoff=[0, 7])
    own = table.plot()
    own.figure.canvas.draw()
    assert own is not ax
    assert [label.get_text() for label in own.get_yticklabels()][1::2] == [
        "0, b",
        "7, b (not fitted)",
    ]
    assert own.collections[0].get_segments()[1][:, 0].tolist() == [
        table.ci_lower[1],
        table.ci_upper[1],
    ]


def test_without_matplotlib_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        jaxrd.honest(*sample(), M=2, h=0.45).plot()
