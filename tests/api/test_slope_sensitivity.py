"""`sensitivity` with bounds on the slope."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxrd
from tests import published
from tests.helpers import applied, assert_row, sample, without_advice

Y, X = sample()
COLUMNS = applied(600)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"criterion": "mse", "treated": "<", "direction": None, "alpha": 0.1},
        {"cluster": COLUMNS["cluster"], "survey_weights": COLUMNS["weights"]},
        {"x": np.column_stack([X, COLUMNS["x"]]), "treated": X > 0, "scale": [1, 0.1], "norm": 2},
    ],
    ids=["plain", "not monotone", "clustered", "two scores"],
)
def test_rows_and_breakdown_are_those_of_monotone(options):
    call, grid = {"y": Y, "x": X} | options, [2, 0, 0.5, 10]
    null = -0.5 if isinstance(call.get("treated"), str) else 0.5
    with without_advice():
        table = jaxrd.sensitivity(**call, C=grid, null=null)
        for row, C in enumerate(grid):
            assert_row(table, row, jaxrd.monotone(**call, C=C))
        fits = [jaxrd.monotone(**call, C=C) for C in table.breakdown * np.linspace(0, 1, 12)]
    gaps = [max(fit.ci_lower - null, null - fit.ci_upper) for fit in fits]
    assert min(gaps[:-1]) > 0
    assert gaps[-1] == pytest.approx(0, abs=1e-6)
    assert len(table.to_frame()) == 4


def test_lee_breakdown():
    """Kwon and Kwon (2020, section 6) report 16, from an interval that is a little shorter."""
    assert 10 < jaxrd.sensitivity(*published.lee(), C=[0.5, 1]).breakdown <= 16


def test_a_limit_that_monotonicity_protects_never_breaks_down():
    with without_advice():
        table = jaxrd.sensitivity(Y, X, C=[1], null=50)
    assert table.breakdown == np.inf
    assert "No C makes the interval hold 50" in table.summary()


def test_every_report_calls_the_bound_c():
    table = pickle.loads(pickle.dumps(jaxrd.sensitivity(Y, X, C=[1, 2], null=0.5)))
    ax = table.plot(Figure().subplots())
    words = [
        table.summary(),
        table.to_latex(),
        ax.get_xlabel(),
        ax.get_legend_handles_labels()[1][-1],
    ]
    for each in words:
        assert "C" in each.split()
        assert "M" not in each.split()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "varies one bound"),
        ({"M": [1], "C": [1]}, "not both"),
        ({"C": [1, -1]}, r"C=\[1, -1\]"),
        ({"C": [np.inf]}, "finite"),
        ({"C": [1], "h": 0.5}, "h has no meaning with C"),
        ({"C": [1], "treatment": X > 0}, "treatment has no meaning with C"),
        ({"M": [1], "direction": None}, "direction has no meaning with M"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.sensitivity(Y, X, **given)


def test_designs_without_an_m_name_no_rule_of_thumb():
    fits = [
        jaxrd.monotone(Y, X, C=1),
        jaxrd.honest_bme(Y, np.round(8 * X), h=5),
        jaxrd.honest_regression(Y, 1.0 * (X > 0), doubtful=X, bound=0.1),
    ]
    assert ["thumb" in fit.to_latex() for fit in fits] == [False] * 3
