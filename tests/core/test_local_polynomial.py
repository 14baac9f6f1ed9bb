"""The values of the core's local polynomial functions, against the dense oracle."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrd import core
from tests import oracle

pytestmark = pytest.mark.usefixtures("x64", "quick_compilation")

RANDOM = np.random.default_rng(0)
X = RANDOM.permutation(np.r_[RANDOM.uniform(-1, 1, 90), 0, 0, 0.25, 0.25, -0.25, 0.75])
SIGMA2 = RANDOM.uniform(0.5, 2, len(X))
SERIES = [0.4, -0.7, 0.3]


def series(u):
    return (1 - u) * np.exp(sum(c * np.cos(j * np.pi * u) for j, c in enumerate(SERIES, 1)))


def kernels(name):
    """The kernel as the core takes it, and as the oracle does."""
    return (core.SeriesKernel(SERIES), series) if name == "series" else (name, name)


@pytest.mark.parametrize("order", range(6))
@pytest.mark.parametrize("name", [*oracle.KERNELS, "series"])
def test_weights_and_criterion_for_every_kernel_order_and_class(name, order):
    kernel, plain = kernels(name)
    left, right = np.array([0.75, 0.6, np.inf]), np.array([0.75, 0.9, np.inf])
    options = {"h_right": right, "kernel": kernel, "order": order}
    kind = ("mse", "flci", "oci")[order % 3]
    pairs = list(zip(left, right, strict=True))
    with jax.disable_jit():  # the cases then share their compiled operations
        weights = core.local_weights(X, left, **options)
        for smoothness in ("holder", "taylor"):
            found = core.criterion(
                X, SIGMA2, left, 50.0, kind=kind, smoothness=smoothness, **options
            )
            expected = [
                oracle.criterion(X, SIGMA2, h, 50.0, kind, plain, order, smoothness) for h in pairs
            ]
            np.testing.assert_allclose(found, expected, rtol=1e-9)
    expected = [oracle.regression(X, oracle.kernel_mass(X, h, plain), order)[0] for h in pairs]
    np.testing.assert_allclose(weights, expected, atol=1e-9)


@pytest.mark.parametrize("order", range(6))
def test_max_bias_of_boundary_interior_and_arbitrary_weights(order):
    mass = oracle.kernel_mass(X, 0.9, "triangular")
    boundary, design, inverse = oracle.regression(X, mass, order)
    interior = oracle.regression(X, mass, order, jump=False)[0]
    noise = np.random.default_rng(order).normal(size=len(X)) * (mass > 0)
    arbitrary = boundary + noise - noise @ design @ inverse
    weights = np.stack([boundary, interior, arbitrary])

    holder, taylor = jax.jit(
        lambda a: [
            core.max_bias(a, X, 3.0, order=order, smoothness=s) for s in ("holder", "taylor")
        ]
    )(weights)
    integrals = [3 * oracle.holder_integral(a, X, order) for a in weights]
    np.testing.assert_allclose(holder, integrals, rtol=1e-5)
    assert holder[0] == pytest.approx(3 * oracle.unit_bias(boundary, X, order, "holder"), rel=1e-8)
    np.testing.assert_allclose(
        taylor, [3 * oracle.unit_bias(a, X, order, "taylor") for a in weights]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "order", "smoothness", "kind"),
    [
        ("triangular", 1, "holder", "mse"),
        ("epanechnikov", 2, "taylor", "mse"),
        ("uniform", 0, "holder", "oci"),
        ("series", 1, "taylor", "mse"),
    ],
)
def test_optimal_bandwidth_is_the_global_minimum(name, order, smoothness, kind):
    kernel, plain = kernels(name)
    options = {"kind": kind, "order": order, "smoothness": smoothness}
    M = 3.0 * 10**order
    sigma2 = 1.0 if name in ("series", "uniform") else SIGMA2
    for x in (X, np.round(X * 8) / 8):
        h = float(core.optimal_bandwidth(x, sigma2, M, kernel=kernel, **options))
        values = [
            oracle.criterion(x, sigma2, each, M, kernel=plain, **options)
            for each in (h, *oracle.bandwidths_to_try(x, 60))
        ]
        assert values[0] <= min(values) * (1 + 1e-9)


@pytest.mark.slow
def test_float32_search_at_a_high_order():
    h = core.optimal_bandwidth(np.float32(X), 1.0, 2e5, order=4)
    values = [oracle.criterion(X, 1.0, h, 2e5, order=4) for h in (h, *np.linspace(0.2, 1, 100))]
    assert values[0] <= min(values) * (1 + 1e-4)


def test_padding_is_ignored():
    x, sigma2 = X.copy(), SIGMA2.copy()
    x[:3], sigma2[2:4] = [np.nan, np.inf, -np.inf], [np.nan, np.inf]
    h = core.optimal_bandwidth(x, sigma2, 30.0)
    values = [oracle.criterion(X[4:], SIGMA2[4:], h * step, 30.0) for step in (1, 0.999, 1.001)]
    assert np.argmin(values) == 0
    assert core.criterion(x, sigma2, h, 30.0) == pytest.approx(values[0], rel=1e-10)
    weights = np.array(core.local_weights(x, h))
    assert not weights[:3].any()
    expected = oracle.unit_bias(weights[3:], X[3:], 1, "holder")
    weights[:3] = np.nan
    assert core.max_bias(weights, x, 1.0) == pytest.approx(expected, rel=1e-10)


def test_failures_are_nan_or_infinite():
    assert np.isnan(core.local_weights(X, 1e-3)).all()
    assert [core.criterion(X, SIGMA2, h, 1.0) for h in (1e-3, 0.0, -1.0)] == [np.inf] * 3
    assert np.isnan(core.max_bias(X, X, -1.0))
    one_negative, one_nan = (np.r_[value, SIGMA2[1:]] for value in (-1, np.nan))
    for sigma2, M in [(SIGMA2, -1.0), (SIGMA2, np.nan), (one_negative, 1.0), (one_nan, 1.0)]:
        assert np.isnan(core.criterion(X, sigma2, 0.5, M))
        assert np.isnan(core.optimal_bandwidth(X, sigma2, M))
    for x in (np.abs(X), np.where(X < 0, -0.5, X)):
        assert np.isnan(core.optimal_bandwidth(x, SIGMA2, 1.0))


def test_shapes_broadcast():
    h = np.full((2, 3), 0.5)
    assert jax.eval_shape(core.local_weights, X, h).shape == (2, 3, len(X))
    grid = jax.eval_shape(lambda: core.local_weights(X, h[:, :1], h_right=h[0]))
    assert grid.shape == (2, 3, len(X))
    found = core.criterion(X, 1.0, np.array([[0.5], [0.7]]), np.array([1.0, 9.0]))
    expected = [[oracle.criterion(X, 1.0, h, M) for M in (1, 9)] for h in (0.5, 0.7)]
    np.testing.assert_allclose(found, expected)


def test_a_negative_kernel_counts_as_zero():
    found = core.local_weights(X, 1.0, kernel=lambda u: 1 - 2 * u)
    np.testing.assert_allclose(found, core.local_weights(X, 0.5), atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: core.local_weights(X[None], 1.0), "x has shape"),
        (lambda: core.local_weights(X, 1.0, order=6), "order=6"),
        (lambda: core.local_weights(X, 1.0, kernel="optimal"), "kernel='optimal'"),
        (lambda: core.max_bias(X[1:], X, 1.0), "weights has shape"),
        (lambda: core.max_bias(X, X, 1.0, smoothness="Holder"), "smoothness='Holder'"),
        (lambda: core.criterion(X, SIGMA2[1:], 1.0, 1.0), "sigma2 has shape"),
        (lambda: core.criterion(X, 1.0, 1.0, 1.0, kind="ci"), "kind='ci'"),
        (lambda: core.optimal_bandwidth(X, 1.0, jnp.ones(2)), "M has shape"),
        (lambda: core.SeriesKernel(6), "coefficients has shape"),
    ],
)
def test_bad_structure_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
