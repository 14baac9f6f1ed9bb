import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import stats

import jaxrd
from jaxrd import core
from tests import oracle

# Armstrong and Kolesár (2018a), Table I: b, then the values at alpha 0.01, 0.05 and 0.1.
TABLE_I = np.array(
    [
        [0.0, 2.576, 1.960, 1.645],
        [0.1, 2.589, 1.970, 1.653],
        [0.2, 2.626, 1.999, 1.677],
        [0.3, 2.683, 2.045, 1.717],
        [0.4, 2.757, 2.107, 1.772],
        [0.5, 2.842, 2.181, 1.839],
        [0.6, 2.934, 2.265, 1.916],
        [0.7, 3.030, 2.356, 2.001],
        [0.8, 3.128, 2.450, 2.093],
        [0.9, 3.227, 2.548, 2.187],
        [1.0, 3.327, 2.646, 2.284],
        [1.5, 3.826, 3.145, 2.782],
        [2.0, 4.326, 3.645, 3.282],
    ]
)
BIASES = np.array([0, 1e-9, 1e-4, 0.01, 0.3, 1, 2.5, 7, 49.9, 50, 50.1, 1e3, 1e6])


def precise(b, alpha):
    """The quantile less `b`, in the current mpmath precision."""

    def gap(t):
        return mpmath.log((mpmath.ncdf(-t) + mpmath.ncdf(-t - 2 * b)) / alpha)

    start = oracle.cv(float(b), float(alpha)) - float(b)
    return mpmath.findroot(gap, (start, start + 1e-6))


def test_table_one():
    found = jaxrd.cv(TABLE_I[:, :1], [0.01, 0.05, 0.1])
    np.testing.assert_array_equal(found.round(3), TABLE_I[:, 1:])


@pytest.mark.parametrize("alpha", [1e-8, 1e-5, 0.01, 0.05, 0.25, 0.5, 0.9, 0.999])
def test_against_mpmath(alpha):
    with mpmath.workdps(30):
        expected = [float(b + precise(b, alpha)) for b in map(mpmath.mpf, BIASES)]
    np.testing.assert_allclose(jaxrd.cv(BIASES, alpha), expected, rtol=0, atol=1e-10)


def test_float32_is_sane_up_to_a_level_near_one():
    b, alpha = BIASES[:, None], np.array([[1e-8, 0.05, 0.5, 0.9, 0.99, 0.999]])
    found = jax.jit(core.cv)(np.float32(b), np.float32(alpha))
    assert (found > 0).all()
    assert (np.diff(found, axis=1) < 0).all()
    np.testing.assert_allclose(found, jaxrd.cv(b, alpha), rtol=1e-4)


def test_even_in_the_bias_and_unbounded_with_it():
    assert jaxrd.cv(-1.5) == jaxrd.cv(1.5)
    assert jaxrd.cv(np.inf) == np.inf


def test_first_and_second_derivatives(x64):
    def function(point):
        return core.cv(point[0], point[1])

    points = np.array([[0, 0.05], [0.7, 0.05], [-0.7, 0.3], [50, 0.01], [1e6, 0.05]])
    both = jax.jit(jax.vmap(lambda p: (jax.grad(function)(p), jax.hessian(function)(p))))
    for point, gradient, hessian in zip(points, *both(jnp.asarray(points)), strict=True):
        with mpmath.workdps(40):

            def differences(*orders, point=point):
                exact = lambda b, alpha: abs(b) + precise(abs(b), alpha)  # noqa: E731
                return float(mpmath.diff(exact, tuple(point), orders, h=mpmath.mpf("1e-9")))

            first = [differences(1, 0), differences(0, 1)]
            second = [differences(2, 0), differences(1, 1), differences(1, 1), differences(0, 2)]
        np.testing.assert_allclose(gradient, first, rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(hessian.ravel(), second, rtol=1e-9, atol=1e-12)
    assert both(jnp.asarray(points))[1][0, 0, 0] == pytest.approx(stats.norm.isf(0.025))
