"""`modulus` and `optimal_delta` under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrd import core
from tests.helpers import compiled

RANDOM = np.random.default_rng(2)
X = RANDOM.uniform(-1, 1, 60)
SIGMA2 = RANDOM.uniform(0.5, 2, 60)
TOWARD = RANDOM.normal(size=(3, 60))
# Ties, a row on the cutoff, and each kind of padding.
AWKWARD_X = np.concatenate([np.round(X[:55], 1), [0.0, np.nan, np.inf, -np.inf, 0.05]])
AWKWARD_SIGMA2 = np.append(SIGMA2[:-1], np.inf)
POINT = np.array([2.0, 12.0, 0.07, 0.0, 0.0])


def moved(p):
    x, sigma2, toward = (values.astype(p.dtype) for values in (X, SIGMA2, TOWARD))
    return x + p[3] * toward[0] / 10, sigma2 * jnp.exp(p[4] * toward[1])


def taylor_outputs(p):
    """`p` holds δ, M, alpha, and steps in x and in sigma2."""
    found = core.modulus(*moved(p), p[0], core.Taylor(p[1]))
    estimate = found.estimate(TOWARD[2].astype(p.dtype))
    return jnp.stack([found.omega, found.slope, found.max_bias, estimate])


def best_delta(p):
    return core.optimal_delta(*moved(p), core.Taylor(p[1]), alpha=p[2])


def differences(function, p, step=1e-6):
    steps = step * np.eye(len(p))
    return np.stack([(function(p + s) - function(p - s)) / (2 * step) for s in steps], -1)


@pytest.mark.slow
@pytest.mark.parametrize("function", [taylor_outputs, best_delta])
def test_first_and_second_derivatives_match_finite_differences(function):
    @compiled
    def everything(p):
        def first(p):
            jacobian, value = jax.jacrev(lambda p: (function(p),) * 2, has_aux=True)(p)
            return jacobian, (value, jacobian)

        hessian, (value, jacobian) = jax.jacfwd(first, has_aux=True)(p)
        return value, jacobian, hessian

    value, jacobian, hessian = everything(POINT)
    by_value = differences(lambda p: everything(p)[0], POINT)
    np.testing.assert_allclose(jacobian, by_value, rtol=1e-5, atol=1e-7)
    by_slope = differences(lambda p: everything(p)[1], POINT)
    np.testing.assert_allclose(hessian, by_slope, rtol=1e-4, atol=1e-6)
    single = compiled(jax.hessian(function))(POINT.astype(np.float32))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, hessian, atol=1e-3 * np.abs(hessian).max())
    if function is taylor_outputs:
        assert jacobian[0, 0] == pytest.approx(value[1], rel=1e-9)
    else:
        assert np.all(jacobian[1:] != 0)
        # With no bias to speak of, δ stays on the edge of its range.
        for M in (0.0, 1e-6):
            value, jacobian, hessian = everything(np.array([2.0, M, 0.07, 0.0, 0.0]))
            assert value == 1000
            assert not jacobian.any()
            assert not hessian.any()


def test_forward_derivatives_in_two_dimensions():
    def outputs(p):
        x = (X + p[3] * TOWARD[0] / 10).reshape(30, 2)
        shape = {"norm": 2, "scale": [1.0, p[2]], "treated": X[::2] > 0}
        classes = [core.Lipschitz(C, ["decreasing", None], **shape) for C in (p[1], 2.0)]
        found = core.modulus(x, SIGMA2[:30] + p[4], p[0], classes[0], other=classes[1])
        return (jnp.stack([found.omega, found.slope, found.offset, found.max_bias]),) * 2

    both = compiled(jax.jacfwd(outputs, has_aux=True))
    expected = differences(lambda p: both(p)[1], POINT)
    np.testing.assert_allclose(both(POINT)[0], expected, rtol=1e-5, atol=1e-7)


def length(x, sigma2, M):
    delta = core.optimal_delta(x, sigma2, core.Taylor(M), kind="mse")
    found = core.modulus(x, sigma2, delta, core.Taylor(M))
    return found.slope + found.max_bias, found.weights


@pytest.mark.slow
def test_gradients_are_finite_at_zero_bias_ties_and_padding_in_both_precisions():
    """Float32 values are within 1e-4 of float64's, and gradients within 1e-3 of the largest."""
    bounds = np.array([0.0, 0.5, 12.0, 300.0, 1e6])
    batched = jax.vmap(jax.value_and_grad(length, (0, 1, 2), has_aux=True), (None, None, 0))
    results = {}
    for dtype in (np.float64, np.float32):
        arguments = (a.astype(dtype) for a in (AWKWARD_X, AWKWARD_SIGMA2, bounds))
        results[dtype] = compiled(batched)(*arguments)
        (_, weights), (by_x, by_variance, _) = results[dtype]
        assert all(
            a.dtype == dtype and np.isfinite(a).all() for a in jax.tree.leaves(results[dtype])
        )
        assert not np.stack([weights, by_x, by_variance])[..., -4:].any()

    (value, weights), gradients = results[np.float64]
    np.testing.assert_allclose(results[np.float32][0][0], value, rtol=1e-4)
    for single, double in zip(results[np.float32][1], gradients, strict=True):
        np.testing.assert_allclose(single[:4], double[:4], atol=1e-3 * np.abs(double[:4]).max())
    # Without bias the weights are those of least squares, and the bias grows as theirs does.
    x, sd = AWKWARD_X[:56], np.sqrt(SIGMA2[:56])
    design = np.stack([x >= 0, np.ones(56), x, x * (x >= 0)], 1)
    least_squares = np.linalg.pinv(design / sd[:, None])[0] / sd
    np.testing.assert_allclose(weights[0, :56], least_squares, atol=1e-12)
    assert gradients[2][0] == pytest.approx(np.abs(least_squares) @ x**2 / 2, rel=1e-9)


def test_gradient_is_finite_with_an_infinite_constant_and_a_row_on_the_cutoff():
    def omega(x, C):
        first, second = (core.Lipschitz(c, "decreasing", norm=2) for c in (jnp.inf, C))
        return core.modulus(x, 1.0, 1.6, first, other=second).omega

    by_x, by_C = compiled(jax.grad(omega, (0, 1)))(AWKWARD_X, 1.0)
    assert np.isfinite(by_x).all()
    assert by_C > 0


def test_value_and_gradient_lower_for_cuda():
    def total(x, M):
        found = core.modulus(x, 1.0, core.optimal_delta(x, 1.0, core.Taylor(M)), core.Lipschitz(M))
        return found.lower_limit(x)

    exported = jax.export.export(jax.jit(jax.value_and_grad(total, (0, 1))), platforms=["cuda"])
    module = exported(X.astype(np.float32), 1.0).mlir_module()
    assert "custom_call" not in module
    assert "stablehlo.while" in module
