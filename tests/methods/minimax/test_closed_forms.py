"""Derivatives that the formulas state in closed form, against JAX's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrd._methods.inference.interval import CRITERIA, loss, marginal_losses
from jaxrd._methods.minimax.adaptive import tail_and_slope


@pytest.mark.parametrize("kind", CRITERIA)
def test_marginal_losses(kind, x64):
    b = np.array([1e-3, 0.1, 0.5, 1, 3, 40])
    gradient = jax.grad(lambda bias, sd: loss(kind, 0.1, 0.7)(bias, sd * sd), (0, 1))
    expected = jax.vmap(gradient)(jnp.asarray(b), jnp.ones(len(b)))
    found = np.broadcast_arrays(*marginal_losses(kind, b, 0.1, 0.7))
    np.testing.assert_allclose(found, expected, 1e-9)


def test_the_slope_of_the_adaptive_limits_tail(x64):
    common, rest = np.array([0.9, 0.7, 0.8]), np.random.default_rng(0).normal(0, 0.4, (3, 50))
    expected = jax.grad(lambda z: tail_and_slope(z, jnp.asarray(common), jnp.asarray(rest))[0])(1.8)
    assert tail_and_slope(1.8, common, rest)[1] == pytest.approx(float(expected), rel=1e-12)
