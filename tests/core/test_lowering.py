"""Every public name lowers for a GPU, and float32 keeps to the documented tolerances."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrd import core
from tests import oracle

pytestmark = pytest.mark.usefixtures("x64", "quick_compilation")

# Rounded to float32 first, so that both precisions solve the same problem.
X = np.float32(np.random.default_rng(0).uniform(-1, 1, 1000))


class Power(core.Kernel):
    exponent: float

    def profile(self, u):
        return 1 - (u / 2 + 0.5) ** self.exponent


class Cone(core.EnvelopeClass):
    C: float

    def envelope(self, x):
        return -self.C * jnp.abs(x), self.C * jnp.abs(x)


class ScaledMean(core.FunctionClass):
    scale: float

    def least_favorable(self, x, precision, multiplier, other):
        gap = self.scale * multiplier / precision.sum()
        return jnp.zeros_like(x), jnp.full_like(x, gap), 0.0, self.scale * gap


def omega(x, function_class):
    return core.modulus(x, 1.0, 2.0, function_class).omega


def with_taylor(x, M):
    return core.modulus(x, 1.0, 2.0, core.Taylor(M)).weights


# The call, and the tolerances of docs/differentiable.md for its value and its gradient. The
# modulus's gradients have their own tests.
CASES = {
    "cv": (lambda x, M: core.cv(M * x, M / 100), 1e-6, 1e-5),
    "local_weights": (lambda x, M: core.local_weights(x, 2 / M), 1e-5, 1e-4),
    "max_bias": (lambda x, M: core.max_bias(core.local_weights(x, 0.5), x, M), 1e-5, 1e-4),
    "criterion": (lambda x, M: core.criterion(x, 1.0, 0.5, M, kind="flci"), 1e-5, 1e-4),
    "Kernel": (lambda x, M: Power(M)(x, 0.5), 1e-5, 1e-4),
    "SeriesKernel": (lambda x, M: core.SeriesKernel(M * x[:4])(x, 0.5), 1e-5, 1e-4),
    "modulus": (with_taylor, 1e-4, None),
    "Taylor": (with_taylor, 1e-4, None),
    "optimal_delta": (lambda x, M: core.optimal_delta(x, 1.0, core.Taylor(M)), 1e-4, None),
    "Lipschitz": (lambda x, M: omega(x, core.Lipschitz(M, "increasing")), 1e-4, None),
    "EnvelopeClass": (lambda x, M: omega(x, Cone(M)), 1e-4, None),
    "FunctionClass": (lambda x, M: omega(x, ScaledMean(M)), 1e-4, None),
    "optimal_bandwidth": (lambda x, M: core.optimal_bandwidth(x, 1.0, M), 5e-3, 5e-2),
    "honest": (lambda x, M: core.honest(jnp.sin(50 * x), x, M, h=0.5).ci_upper, 1e-4, None),
    "tune": (
        lambda x, M: core.tune(lambda h: core.criterion(x, 1.0, h, M), M / 5).params,
        5e-3,
        None,
    ),
}


@functools.cache
def compiled(function, with_gradient):
    """The value, and the gradient of its sum of squares."""

    def both(x, M):
        value, pull_back = jax.vjp(function, x, M)
        return value, pull_back(2 * value)

    return jax.jit(both if with_gradient else lambda x, M: (function(x, M), ()))


def distance(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("name", core.__all__)
def test_lowers_for_cuda_without_a_host_callback(name):
    program = jax.export.export(compiled(CASES[name][0], True), platforms=["cuda"])
    text = program(X, np.float32(4)).mlir_module()
    assert not re.findall(r"custom_call @\w*callback|stablehlo\.(?:send|recv|infeed|outfeed)", text)


@pytest.mark.slow
@pytest.mark.parametrize("name", core.__all__)
def test_float32_against_float64(name):
    function, for_value, for_gradient = CASES[name]
    program = compiled(function, for_gradient is not None)
    value, gradients = program(X, np.float32(4))
    exact, exact_gradients = program(np.float64(X), np.float64(4))
    assert (value.dtype, exact.dtype) == (np.float32, np.float64)
    assert distance(value, exact) < for_value
    pairs = list(zip(gradients, exact_gradients, strict=True))
    if name in ("optimal_bandwidth", "tune"):
        pairs = pairs[1:]
        found, best = (oracle.criterion(np.float64(X), 1.0, float(h), 4) for h in (value, exact))
        assert found == pytest.approx(best, rel=1e-5)
    for found, expected in pairs:
        assert distance(found, expected) < for_gradient
