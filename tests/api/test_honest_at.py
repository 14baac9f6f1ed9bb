"""The conditional mean at a point."""

import numpy as np
import pytest

import jaxrd
from tests import oracle
from tests.helpers import applied, sample, without_advice


def weights_at(x, h, order, kernel="triangular", omega=1.0):
    return oracle.regression(x, oracle.kernel_mass(x, h, kernel) * omega, order, jump=False)[0]


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_bias_is_exact_inside_near_on_and_beyond_the_boundary(order):
    y, x = sample(300, decimals=2)
    for at in (0.2, -0.85, 1.0, 1.1):
        with without_advice():
            fit = jaxrd.honest_at(y, x, at=at, M=2, h=0.505, order=order)
        a = weights_at(x - at, 0.505, order)
        residuals = oracle.neighbor_residuals(x - at, y, np.ones(300), a != 0, 3, sides=False)
        np.testing.assert_allclose(fit.estimator_weights, a, atol=1e-11)
        assert fit.estimate == pytest.approx(a @ y)
        assert fit.std_error == pytest.approx(np.linalg.norm(a * residuals))
        assert fit.max_bias == pytest.approx(2 * oracle.holder_integral(a, x - at, order), rel=1e-5)
        assert (fit.n_left, fit.n_right) == (
            np.count_nonzero(a[x < at]),
            np.count_nonzero(a[x >= at]),
        )


@pytest.mark.parametrize("kernel", ["triangular", "uniform"])
def test_the_bandwidth_is_no_worse_than_brute_force(kernel):
    y, x = sample(200)
    sigma2 = 0.1 + x**2
    fit = jaxrd.honest_at(y, x, at=0.7, M=1, sigma2=sigma2, kernel=kernel, smoothness="taylor")

    def mse(h):
        a = weights_at(x - 0.7, h, 1, kernel)
        return oracle.unit_bias(a, x - 0.7, 1, "taylor") ** 2 + a**2 @ sigma2

    assert mse(fit.h_left) <= min(map(mse, np.sort(np.abs(x - 0.7))[5:])) * (1 + 1e-9)


def test_defaults_with_weights_and_clusters():
    columns = applied()
    x, weights, cluster = columns["x"], columns["weights"], columns["cluster"]
    y = x**2 + np.random.default_rng(0).normal(0, 0.1, len(x))
    fit = jaxrd.honest_at(y, x, at=0.3, weights=weights, cluster=cluster)
    mass = oracle.kernel_mass(x - 0.3, fit.h_left, "triangular") * weights
    a, design, inverse = oracle.regression(x - 0.3, mass, 1, jump=False)
    quartic = np.polynomial.Polynomial.fit(x, y, 4, w=np.sqrt(weights))
    assert (
        pytest.approx(np.abs(quartic.deriv(2)(np.linspace(x.min(), x.max(), 9999))).max()) == fit.M
    )
    assert fit.std_error == pytest.approx(
        np.linalg.norm(np.bincount(cluster, a * (y - design @ (inverse @ y))))
    )
    assert fit.ci_lower < 0.09 < fit.ci_upper
    assert "mean of y at x = 0.3" in fit.summary()


def test_a_point_far_from_the_data_is_refused():
    with pytest.raises(
        jaxrd.InputError, match=r"too few distinct values inside h=0\.5 near the point"
    ):
        jaxrd.honest_at(*sample(300), at=3, M=1, h=0.5)
