import numpy as np
import pytest

from jaxrd._numerics.sorting import sort_with_order

ROWS = 70_000
NORMAL = np.random.default_rng(0).normal(size=ROWS)


@pytest.mark.parametrize(
    "values",
    [
        NORMAL,
        NORMAL.round(1),
        NORMAL + 1e9,
        NORMAL * 1e-310,
        np.r_[NORMAL, -1e7],
        np.r_[NORMAL, -1.7e308, 1.7e308],
        np.r_[np.abs(NORMAL), 0.0, -0.0, 0.0, -0.0],
        np.sort(NORMAL)[::-1],
        np.ones(1 << 16),
        np.random.default_rng(1).uniform(size=(1 << 21) + 1),
    ],
)
def test_equals_numpys_sort(values):
    before = values.copy()
    order, ascending = sort_with_order(values)
    assert np.array_equal(ascending, np.sort(values))
    assert np.array_equal(values[order], ascending)
    assert np.array_equal(np.sort(order), np.arange(len(values)))
    assert np.array_equal(values, before)
