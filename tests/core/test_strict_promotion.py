"""Every function traces and differentiates when the caller forbids implicit promotion."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrd import core
from tests.helpers import sample

Y, X = (values.astype(np.float32) for values in sample(64))
PLANE, ONE = X.reshape(32, 2), np.float32(1)


def series(a):
    return core.SeriesKernel(jnp.stack([a, a]))


CALLS = {
    "cv": lambda a: core.cv(a * X, 0.1),
    "honest": lambda a: core.honest(Y, X, a).ci_upper,
    "applied": lambda a: (
        core.honest(
            a * Y,
            X,
            treatment=X > 0,
            covariates=Y * Y,
            weights=1 + X,
            cluster=np.arange(64) % 8,
            n_clusters=8,
        ).p_value
    ),
    "whole numbers": lambda a: core.honest(Y > 0, np.arange(64) - 32, a, h=20).ci_upper,
    "local_weights": lambda a: core.local_weights(X, a, kernel=series(a)),
    "max_bias": lambda a: core.max_bias(a * Y, X, a),
    "criterion": lambda a: core.criterion(X, ONE, a, a, kind="flci"),
    "optimal_bandwidth": lambda a: core.optimal_bandwidth(X, ONE, a, kind="flci"),
    "modulus": lambda a: core.modulus(X, 1.0, a, core.Taylor(a)).lower_limit(Y),
    "optimal_delta": lambda a: core.optimal_delta(PLANE, 1.0, core.Lipschitz(a, "increasing")),
    "kernel": lambda a: series(a)(X, a),
    "Taylor": lambda a: core.Taylor(a).envelope(X)[1],
    "Lipschitz": lambda a: core.Lipschitz(a, scale=[1, 2]).envelope(PLANE)[1],
    "tune": lambda a: core.tune(lambda p: (p - a) ** 2, ONE).params,
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "applied")) for n in CALLS]
)
def test_a_value_and_its_gradient(name):
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        found = jax.eval_shape(jax.value_and_grad(lambda a: CALLS[name](a).sum()), ONE)
    assert [part.dtype for part in found] == [np.float32] * 2
