"""Take-up given as the treated region warns, and a region of any shape does not."""

import numpy as np
import pytest

import jaxrd

RANDOM = np.random.default_rng(0)
X, Y, CHANCE = RANDOM.uniform(-1, 1, (3000, 2)), RANDOM.normal(size=3000), RANDOM.random(3000)
ELIGIBLE = X[:, 0] > 0
DESIGNS = [
    lambda x, treated: jaxrd.honest_boundary(Y, x, treated=treated, at=[(0, 0)], M=0.1),
    lambda x, treated: jaxrd.monotone(Y, x, treated=treated, C=0.1),
]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    "took", [ELIGIBLE ^ (CHANCE < 0.3), ELIGIBLE ^ (CHANCE < 0.04), ELIGIBLE & (CHANCE < 0.7)]
)
def test_take_up_warns_once_and_stays_in_the_summary(design, took):
    with pytest.warns(jaxrd.JaxrdWarning, match="does not mark a region") as caught:
        result = design(X, took)
    assert len(caught) == 1
    assert "takers" in result.summary()


@pytest.mark.parametrize("design", DESIGNS)
def test_regions_are_quiet(design):
    alike, marks = X[:, :1] + 0.03 * X * [0, 1], np.rint(5 * X)
    design(X, (X > 0).all(1))
    design(X, X[:, 1] > 0.3 * np.sin(12 * X[:, 0]))
    design(X, np.floor(2 * X).sum(1) % 2 > 0)
    design(alike, alike[:, 0] > alike[:, 1])
    design(marks, marks.sum(1) >= 0)


def test_treatment_is_not_taken_for_a_misspelling_of_treated():
    with pytest.raises(jaxrd.InputError, match="For a fuzzy design use") as caught:
        jaxrd.monotone(Y, X, treated=ELIGIBLE, treatment=ELIGIBLE, C=1)
    assert "Did you mean" not in str(caught.value)


@pytest.mark.parametrize("design", DESIGNS)
def test_copies_of_a_row_do_not_hide_take_up(design):
    unit = np.arange(3000) // 6
    design(X[unit], (X > 0).all(1)[unit])
    with pytest.warns(jaxrd.JaxrdWarning, match="does not mark a region"):
        design(X[unit], (ELIGIBLE ^ (CHANCE < 0.2))[unit])
