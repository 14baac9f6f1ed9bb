"""`snooping_cv` for a slope, against plain draws of least squares on a dense design."""

import numpy as np
import pytest

import jaxrd

RATIO, DRAWS = 4, 40_000


def plain_maxima(profile, order, inside, bandwidths):
    x, weights = np.arange(-inside + 0.001, RATIO, 0.002), []
    for h in bandwidths:
        root = np.sqrt(np.where(abs(x) < h, profile(abs(x) / h), 0))
        slope = np.linalg.pinv(root[:, None] * np.vander(x, order + 1, increasing=True))[1] * root
        weights.append(slope / np.linalg.norm(slope))
    factor = np.linalg.qr(np.transpose(weights), "r")
    return abs(np.random.default_rng(0).normal(size=(DRAWS, len(factor))) @ factor).max(1), factor


@pytest.mark.parametrize(("order", "inside"), [(None, 0), (1, 0), (2, 0.5)])
def test_a_smooth_kernel(order, inside):
    maxima, _ = plain_maxima(lambda u: 1 - u, order or 2, inside, np.geomspace(1, RATIO, 60))
    found = jaxrd.snooping_cv(RATIO, derivative=1, order=order, boundary=inside)
    assert found.value == pytest.approx(np.quantile(maxima, 0.95), abs=0.025)
    assert found.naive_coverage == pytest.approx(np.mean(maxima < 1.96), abs=0.006)


@pytest.mark.parametrize("inside", [0, 0.5])
def test_the_uniform_kernel(inside):
    maxima, factor = plain_maxima(np.ones_like, 2, inside, np.geomspace(1, RATIO, 200))
    step = np.linalg.norm(np.diff(factor), axis=0).mean()  # a grid misses 0.5826 of this
    found = jaxrd.snooping_cv(RATIO, derivative=1, kernel="uniform", boundary=inside)
    assert found.value == pytest.approx(np.quantile(maxima, 0.95) + 0.5826 * step, abs=0.025)


def test_the_table_has_a_row_for_each_entry():
    found = jaxrd.snooping_cv([[2], [10]], alpha=[0.1, 0.05], kernel="uniform")
    row = found.to_frame().set_index(["ratio", "alpha"]).loc[10, 0.1]
    assert (row["value"], row["naive_coverage"]) == (found.value[1, 0], found.naive_coverage[1, 0])
    assert len(jaxrd.snooping_cv(2, kernel="uniform").to_frame()) == 1


def test_a_constant_has_no_slope():
    with pytest.raises(jaxrd.InputError, match="order"):
        jaxrd.snooping_cv(2, derivative=1, order=0)
