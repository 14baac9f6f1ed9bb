"""Derivatives of the local polynomial functions, against finite differences."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrd import core
from tests import oracle, published

pytestmark = pytest.mark.usefixtures("x64", "quick_compilation")

RANDOM = np.random.default_rng(0)
# The first rows are padding, then two at exactly 0, then ties.
X = np.r_[np.nan, np.inf, -np.inf, 0, 0, 0.25, 0.25, -0.25, RANDOM.uniform(-1, 1, 56)]
SIGMA2 = np.r_[np.nan, np.inf, RANDOM.uniform(0.5, 2, 61), np.inf]
Y = RANDOM.normal(size=len(X))
# Rows at 0 stay there, since a step to the left changes their side. Ties come apart.
SHIFT, SCALE = RANDOM.normal(size=len(X)) * (X != 0) / 10, RANDOM.uniform(size=len(X))


def differences(function, point, step=1e-6):
    moves = step * np.eye(len(point))
    return np.array([(function(point + m) - function(point - m)) / (2 * step) for m in moves])


def fit(point, kernel="triangular", order=1, smoothness="holder", kind="flci"):
    """The three explicit functions at `h`, `M`, `alpha`, a move of `x` and one of `sigma2`."""
    h, M, alpha, shift, scale = point
    x, sigma2 = X + shift * SHIFT, SIGMA2 + scale * SCALE
    weights = core.local_weights(x, h, kernel=kernel, order=order)
    options = {"order": order, "smoothness": smoothness}
    value = core.criterion(x, sigma2, h, M, kind=kind, alpha=alpha, kernel=kernel, **options)
    return jnp.stack([weights @ Y, core.max_bias(weights, x, M, **options), value])


@pytest.mark.parametrize(
    "options",
    [{}, {"kernel": "epanechnikov", "order": 2, "kind": "mse"}],
    ids=["linear", "quadratic"],
)
@pytest.mark.slow
def test_gradients_and_hessians(options):
    def derivatives(point):
        gradient, value = jax.jacrev(lambda p: (fit(p, **options),) * 2, has_aux=True)(point)
        return gradient, (value, gradient)

    everything = jax.jit(jax.jacfwd(derivatives, has_aux=True))
    for h in (0.7, np.inf):
        point = np.array([h, 20.0, 0.1, 0.0, 0.0])
        hessian, (_, gradient) = everything(point)
        first = differences(lambda p: everything(p)[1][0], point)
        second = differences(lambda p: everything(p)[1][1], point)
        np.testing.assert_allclose(gradient, first.T, rtol=1e-6, atol=1e-7)
        np.testing.assert_allclose(hessian, np.moveaxis(second, 0, -1), rtol=1e-4, atol=1e-5)

    point = np.array([0.7, 0.0, 0.1, 0.0, 0.0])
    hessian, (value, gradient) = everything(point)
    from_above = (everything(point + 1e-7 * np.eye(5)[1])[1][0] - value) / 1e-7
    np.testing.assert_allclose(gradient[:, 1], from_above, atol=1e-7)
    assert np.isfinite(hessian).all()


@pytest.mark.parametrize(
    "options",
    [{"kernel": "uniform", "order": 0, "kind": "oci"}, {"smoothness": "taylor", "kind": "mse"}],
    ids=["uniform", "taylor"],
)
def test_forward_mode_under_vmap(options):
    point = np.array([0.7, 20.0, 0.1, 0.01, 0.0])
    both = jax.jit(jax.vmap(jax.jacfwd(lambda p: (fit(p, **options),) * 2, has_aux=True)))
    gradients, values = both(point + 1e-6 * np.r_[np.zeros((1, 5)), np.eye(5), -np.eye(5)])
    expected = (values[1:6] - values[6:]).T / 2e-6
    np.testing.assert_allclose(gradients[0], expected, rtol=1e-6, atol=1e-7)
    assert gradients[0, :, 0].any() == ("kernel" not in options)


def test_float32_gradients_are_finite_in_every_row():
    def total(x, sigma2, h, M):
        bias = core.max_bias(core.local_weights(x, h), x, M)
        return bias + core.criterion(x, sigma2, h, M, kind="flci")

    gradient = jax.jit(jax.grad(total, (0, 1, 2, 3)))
    for h, M, sigma2 in [(0.25, 1, SIGMA2), (0.7, 0, SIGMA2), (np.inf, 1, SIGMA2), (0.7, 1, Y * 0)]:
        found = gradient(*map(np.float32, (X, sigma2, h, M)))
        assert all(part.dtype == np.float32 and np.isfinite(part).all() for part in found)
        assert not found[0][:3].any()
        assert not found[1][:3].any()


def bandwidth(point, **options):
    M, alpha, shift, scale = point
    x, sigma2 = X + shift * SHIFT, SIGMA2 + scale * SCALE
    return core.optimal_bandwidth(x, sigma2, M, alpha=alpha, **options)


# The step is the shortest that the search resolves. Just below a jump it stops about 1e-6 short.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "step", "error", "regimes"),
    [
        ({"kernel": "epanechnikov", "kind": "flci"}, 1e-4, 1e-4, {"smooth", "row", "widest"}),
        ({"kernel": "uniform"}, 1e-6, 1e-8, {"row", "widest"}),
        ({"kernel": lambda u: 2 - u, "order": 0}, 1e-3, 2e-3, {"smooth", "row", "widest"}),
    ],
    ids=["kinks", "steps", "jumps"],
)
def test_optimal_bandwidth_inside_on_rows_and_on_both_limits(options, step, error, regimes):
    both = jax.jit(jax.value_and_grad(functools.partial(bandwidth, **options)))
    distance = np.abs(X + 0.01 * SHIFT)[np.isfinite(X + SIGMA2)]
    seen = set()
    for M in (0.0, 1e-3, *np.geomspace(1, 200, 24), 1e7):
        point = np.array([M, 0.1, 0.01, 0.0])
        h, gradient = both(point)
        # M cannot go below 0, and from above nothing changes.
        # The widest bandwidth is exact, and a longer step would swap the two farthest rows.
        size = 1e-6 if h > distance.max() - 1e-12 else step
        expected = differences(lambda p: both(np.r_[abs(p[0]), p[1:]])[0], point, size)
        np.testing.assert_allclose(gradient, expected, rtol=1e-3, atol=error, err_msg=f"M={M}")
        is_on_row = np.isclose(distance, h, rtol=2e-5).any()
        seen.add("widest" if h > distance.max() - 1e-12 else "row" if is_on_row else "smooth")
    assert seen == regimes
    assert both(point * [100, 1, 1, 1])[0] == h  # the last was the narrowest
    assert gradient[2] != 0


@pytest.mark.slow
def test_a_taylor_bandwidth_follows_the_weight_that_changes_sign():
    both = jax.jit(jax.value_and_grad(functools.partial(bandwidth, smoothness="taylor")))
    x, on_a_zero = (X + 0.01 * SHIFT)[np.isfinite(X + SIGMA2)], []
    for M in np.geomspace(2, 40, 16):
        point = np.array([M, 0.1, 0.01, 0.0])
        h, gradient = both(point)
        expected = differences(lambda p: both(p)[0], point, 1e-4)
        np.testing.assert_allclose(gradient, expected, rtol=1e-3, atol=1e-4, err_msg=f"M={M}")
        mass = oracle.kernel_mass(x, float(h), "triangular")
        on_a_zero.append(np.abs(oracle.regression(x, mass, 1)[0] / mass.clip(1e-9))[mass > 0].min())
    assert 3 <= np.count_nonzero(np.array(on_a_zero) < 1e-7) <= 13


@pytest.mark.slow
def test_optimal_bandwidth_has_a_second_derivative():
    direction = jnp.array([5.0, 0.0, 0.1, 0.5])

    def slope(point):
        return jax.jvp(functools.partial(bandwidth, order=0), (point,), (direction,))[1]

    both = jax.jit(lambda point: jax.jvp(slope, (point,), (direction,)))
    point = np.array([2.0, 0.1, 0.01, 0.0])
    expected = (both(point + 1e-4 * direction)[0] - both(point - 1e-4 * direction)[0]) / 2e-4
    assert abs(expected) > 0.01
    np.testing.assert_allclose(both(point)[1], expected, rtol=1e-3)
    for M in (0.0, 1e7):
        assert both(np.array([M, 0.1, 0.0, 0.0]))[1] == 0


@pytest.mark.slow
def test_lee_bandwidth_falls_at_the_asymptotic_rate():
    x = published.lee()[1]
    sigma2 = np.where(x < 0, 10.7907, 12.5818) ** 2
    M = np.array([0.01, 0.02, 0.1, 0.14, 0.2, 0.5, 1.0])
    both = jax.value_and_grad(lambda M: core.optimal_bandwidth(x, sigma2, M))
    h, slope = jax.jit(jax.vmap(both))(M)
    np.testing.assert_allclose(slope, -0.4 * h / M, rtol=0.1)


def test_a_batch_that_shares_x_holds_no_copy_of_the_rows_for_each_problem():
    x, M = np.random.default_rng(1).uniform(-1, 1, 20_001), np.linspace(1, 9, 1000)
    batch = jax.jit(jax.vmap(core.optimal_bandwidth, (None, None, 0)))
    program = batch.lower(x, 2.0, M).compile()
    assert program.memory_analysis().temp_size_in_bytes < 2 * len(x) * len(M)
    h = float(program(x, 2.0, M)[-1])
    values = [oracle.criterion(x, 2.0, h * step, M[-1]) for step in (1, 0.8, 0.999, 1.001, 1.2)]
    assert np.argmin(values) == 0
