"""Bias and variance from prefix moments equal the dense oracle's at every bandwidth."""

import itertools

import numpy as np
import pytest

from jaxrd._methods.bandwidth.curves import curves_for
from jaxrd._methods.local.kernels import NAMED_KERNELS
from jaxrd._methods.local.problem import Method, Sample
from tests import oracle
from tests.helpers import sample

ROWS = 256


def folded(x):
    sides = [np.sort(-x[x < 0]), np.sort(x[x >= 0])]
    distance = np.array([np.pad(s, (0, ROWS - len(s)), constant_values=np.inf) for s in sides])
    nearest = np.array([np.unique(side)[:9] for side in distance])
    return Sample(distance, np.zeros_like(distance), nearest, np.array([s[-1] for s in sides]))


@pytest.mark.parametrize(("kernel", "order"), list(itertools.product(NAMED_KERNELS, range(6))))
def test_prefix_moments_equal_the_dense_oracle(kernel, order):
    classes = ("holder", "taylor")

    @np.errstate(all="ignore")
    def fast(rows, h):
        methods = (Method(order, smoothness) for smoothness in classes)
        return [curves_for(rows, NAMED_KERNELS[kernel], m, None)(h) for m in methods]

    x, h = sample(300)[1], np.array([0.62, 0.8, 1.0, 1.3])
    narrow = np.r_[x * 2e-4, -1, 1], h * 2e-4
    for running, widths in [(x, h), (x.round(1), h), narrow, (x + np.sign(x) * 3, h + 3)]:
        weights = [
            oracle.regression(running, oracle.kernel_mass(running, width, kernel), order)[0]
            for width in widths
        ]
        for smoothness, curves in zip(
            classes, fast(folded(running), np.array([widths] * 2)), strict=True
        ):
            # Moments square the condition number, which is about 1e4 at order 5.
            rtol = 1e-12 * 20**order
            bias = [oracle.unit_bias(a, running, order, smoothness) for a in weights]
            np.testing.assert_allclose(curves.bias.sum(0), bias, rtol)
            np.testing.assert_allclose(curves.variance.sum(0), [a @ a for a in weights], rtol)
