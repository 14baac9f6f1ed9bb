"""A call reads its input once, words its result from facts, and leaves the process as it was."""

import collections
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxrd
from tests.helpers import NUMBERS, sample, without_advice

Y, X = sample(1500)
Z = np.random.default_rng(1).normal(size=len(X))


def calls_of(names, work):
    counts = collections.Counter()

    def count(frame, event, _):
        if event == "call" and frame.f_code.co_name in names:
            counts[frame.f_code.co_name] += 1

    sys.setprofile(count)
    try:
        work()
    finally:
        sys.setprofile(None)
    return counts


@pytest.mark.parametrize(
    "work",
    [
        lambda: jaxrd.robustness(Y, X, balance=Z),
        lambda: jaxrd.sensitivity(Y, X, M=[1, 2]),
        lambda: jaxrd.honest_difference(Y, X, by=Z > 0),
    ],
)
def test_options_and_columns_are_read_once(work):
    with without_advice():
        counts = calls_of({"read_specification", "read_study", "read_score"}, work)
    assert counts == {"read_specification": 1, "read_study": 1, "read_score": 1}


def test_robustness_sorts_once():
    with without_advice():
        assert calls_of({"sort_with_order"}, lambda: jaxrd.robustness(Y, X)).total() == 1


def test_threads_leave_the_warning_filters_alone():
    with without_advice():
        before = list(warnings.filters)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: jaxrd.robustness(Y, X), range(8)))
        assert warnings.filters == before


@pytest.mark.parametrize("name", ["share <18", "score at age = 10", "a, b"])
def test_a_name_changes_no_number(name):
    def fit(x):
        options = {"given": "z", "at": [0.0], "M": 1, "scale": [1, 1]}
        return jaxrd.honest_conditional("y", x, data={"y": Y, x: X, "z": Z}, **options)

    with without_advice():
        for field in NUMBERS:
            np.testing.assert_array_equal(getattr(fit(name), field), getattr(fit("x"), field))
        assert jaxrd.honest(name, "x", data={name: Y, "x": X}).__maketables_depvar__ == name


@pytest.mark.parametrize("function", [jaxrd.honest, jaxrd.honest_bme])
def test_a_plot_says_its_direction(function):
    fit = function(Y, np.round(10 * X), treated="<", h=5)
    assert "left minus right" in fit.plot(Figure().subplots()).get_title()


@pytest.mark.parametrize("small_sample", [False, True])
def test_a_failed_row_has_no_p_value(small_sample):
    with without_advice():
        table = jaxrd.honest_batch(Y, X, cutoff=[0, 5], small_sample=small_sample)
    assert np.isnan(table.p_value).tolist() == [False, True]
