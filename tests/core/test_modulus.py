"""The general theory, against a convex solver, closed forms and simulation."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrd import core
from jaxrd._methods.minimax.taylor_weights import efficiency
from tests import convex
from tests.helpers import compiled

pytestmark = pytest.mark.usefixtures("x64")

RANDOM = np.random.default_rng(0)
LINE = np.append(RANDOM.uniform(-1, 1.5, 27), [0.0, 0.3, 0.3])
PLANE = RANDOM.choice([-0.9, -0.4, 0.0, 0.2, 0.7], (30, 2))
REGION = PLANE[:, 0] + 2 * PLANE[:, 1] > 0.1
SIGMA2 = RANDOM.uniform(0.2, 1, 30) * np.where(LINE < 0, 1, 6)


def assert_solves(found, first, second, delta):
    found = jax.device_get(found)
    assert found.converged
    assert found.omega == pytest.approx(convex.modulus(first, second, SIGMA2, delta), rel=1e-6)
    estimator = (found.weights, float(found.offset))
    assert convex.highest_bias(first, *estimator) == pytest.approx(found.max_bias, abs=1e-6)
    assert convex.lowest_bias(second, *estimator) == pytest.approx(-found.max_bias, abs=1e-6)
    assert found.slope**2 == pytest.approx(np.sum(found.weights**2 * SIGMA2), rel=1e-12)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_taylor_modulus_and_bias_match_the_convex_solver(order):
    for M, smaller, delta in [
        (3.0, 3.0, 2.0),
        (200.0, 200.0, 0.3),
        (30.0, 4.0, 5.0),
        (9.0, 0.0, 1),
    ]:
        first, second = core.Taylor(M, order), core.Taylor(smaller, order)
        found = core.modulus(LINE, SIGMA2, delta, first, other=second)
        assert_solves(
            found, convex.taylor(LINE, M, order), convex.taylor(LINE, smaller, order), delta
        )


@pytest.mark.parametrize(
    ("direction", "norm"),
    [
        (("increasing", "increasing"), 1),
        (("increasing", "decreasing"), 2),
        (("decreasing", "decreasing"), math.inf),
        ((None, "increasing"), 2),
        (("decreasing", None), math.inf),
        ((None, None), 1),
    ],
)
def test_lipschitz_modulus_and_bias_match_the_convex_solver(direction, norm):
    shape = {"direction": direction, "norm": norm, "scale": np.array([2.0, 0.7])}
    for constants, delta in [((2.0, 2.0), 2.5), ((3.0, 0.5), 1.6), ((0.5, 3.0), 4.0)]:
        first, second = (core.Lipschitz(C, treated=REGION, **shape) for C in constants)
        found = core.modulus(PLANE, SIGMA2, delta, first, other=second)
        assert_solves(
            found, *(convex.lipschitz(PLANE, REGION, C, **shape) for C in constants), delta
        )


def test_one_class_may_hold_every_monotone_function():
    shape = {"direction": ("increasing",) * 2, "scale": np.ones(2)}
    treated = PLANE.sum(1) < 0
    first, second = (core.Lipschitz(C, treated=treated, **shape) for C in (math.inf, 1.0))
    found = core.modulus(PLANE, SIGMA2, 1.6, first, other=second)
    members = (convex.lipschitz(PLANE, treated, C, **shape) for C in (math.inf, 1.0))
    assert_solves(found, *members, 1.6)
    assert not core.modulus(PLANE, SIGMA2, 1.6, second, other=first).omega < np.inf


def test_one_sided_interval_has_the_coverage_and_excess_length_of_theorem_3_1():
    M, smaller, alpha, beta = 20.0, 5.0, 0.1, 0.8
    delta = stats.norm.isf(alpha) + stats.norm.ppf(beta)
    found = core.modulus(LINE, SIGMA2, delta, core.Taylor(M), other=core.Taylor(smaller))
    noise = np.random.default_rng(1).normal(size=(100_000, 30)) * np.sqrt(SIGMA2)
    worst = np.sign(found.weights) * LINE**2 / 2
    smooth = 1 + 3 * LINE + 2 * (LINE >= 0)
    covered = found.lower_limit(smooth + M * worst + noise, alpha) <= 2
    assert covered.mean() == pytest.approx(1 - alpha, abs=0.003)
    at_g = smooth - smaller * worst + noise
    assert (2 - found.lower_limit(at_g, alpha) <= found.omega).mean() == pytest.approx(
        beta, abs=0.004
    )
    assert (found.upper_limit(at_g, alpha) >= 2).mean() == pytest.approx(1 - alpha, abs=0.003)


@pytest.mark.parametrize("kind", ["mse", "flci", "oci"])
def test_optimal_delta_minimises_its_criterion(kind):
    def value(delta, M):
        found = core.modulus(LINE, SIGMA2, delta, core.Taylor(M))
        bias, sd = float(found.max_bias), float(found.slope)
        return {
            "mse": bias**2 + sd**2,
            "flci": sd * stats.foldnorm.ppf(0.9, bias / sd),
            "oci": 2 * bias + sd * (stats.norm.ppf(0.9) + stats.norm.ppf(0.7)),
        }[kind]

    for M in (2.0, 40.0):
        best = core.optimal_delta(LINE, SIGMA2, core.Taylor(M), kind=kind, alpha=0.1, beta=0.7)
        others = [0.99 * float(best), 1.01 * float(best), *np.geomspace(0.01, 100, 9)]
        assert value(float(best), M) < min(value(float(delta), M) for delta in others)


def test_failure_is_reported():
    one_value = np.where(LINE < 0, -1.0, LINE)
    cases = [
        (one_value, SIGMA2, 1.0),
        (abs(LINE), SIGMA2, 1.0),
        (LINE, -SIGMA2, 1.0),
        (LINE, SIGMA2, -1.0),
    ]
    for x, sigma2, M in cases:
        found = core.modulus(x, sigma2, 1.0, core.Taylor(M))
        assert not found.converged
        assert np.isnan([found.omega, found.slope, found.max_bias, *found.weights]).all()
        assert np.isnan(core.optimal_delta(x, sigma2, core.Taylor(M)))


class Power(core.FunctionClass):
    """One row of unit variance, with the modulus `δ**rate`."""

    rate: float

    def least_favorable(self, x, precision, multiplier, other):
        delta = (multiplier * self.rate) ** (1 / (2 - self.rate))
        return 0 * x, delta + 0 * x, 0.0, delta**self.rate


def test_a_class_needs_only_its_least_favorable_pair():
    def omega(delta):
        return core.modulus(jnp.zeros(1), 1.0, delta, Power(0.8)).omega

    value, slope = jax.jit(jax.value_and_grad(omega))(3.0)
    assert (value, slope) == pytest.approx((3**0.8, 0.8 * 3**-0.2), rel=1e-9)
    # The worst-case mean squared error is least at δ² = 4 rate / (1 - rate) (Donoho 1994).
    assert core.optimal_delta(jnp.zeros(1), 1.0, Power(0.8), kind="mse") == pytest.approx(4)


def test_asymptotic_efficiencies_are_the_published_ones():
    """Armstrong and Kolesár (2018a), sections 3.3 and 3.4."""

    @compiled
    def at(rate):
        frontier = Power(rate)._frontier(jnp.zeros(1), jnp.ones(1), Power(rate))
        return efficiency(frontier, jnp.asarray(0.05), 0.8)

    for rate in (2 / 3, 0.8, 1.0):
        assert at(rate).oci == pytest.approx(2**rate / (1 + rate), rel=1e-9)
    assert (at(0.8).oci, at(0.8).flci) == pytest.approx((0.967, 0.957), abs=5e-4)
    assert at(1.0).flci == pytest.approx(0.8499, abs=5e-5)


class Concave(core.EnvelopeClass):
    """Below its tangent, by at most `M x² / 2`: not centrosymmetric."""

    M: float
    order: int = eqx.field(static=True, default=1)

    def envelope(self, x):
        return -self.M * x**2 / 2, 0.0


def test_a_class_needs_only_its_envelope():
    def member():
        values, effect, constraints = convex.taylor(LINE, 15.0, 1)
        return values - 15.0 * LINE**2 / 2, effect, constraints

    found = core.modulus(LINE, SIGMA2, 2.0, Concave(30.0))
    assert abs(found.offset) > 0.01
    assert_solves(found, member(), member(), 2.0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: core.Taylor(1.0, order=3), ValueError, "order=3"),
        (lambda: core.Lipschitz(1.0, "up"), ValueError, "direction='up'"),
        (lambda: core.Lipschitz(1.0, norm=3), ValueError, "norm=3"),
        (lambda: core.modulus(PLANE, 1, 1, core.Lipschitz(1, [None] * 3)), ValueError, "each col"),
        (lambda: core.modulus(PLANE, 1, 1, core.Taylor(1)), ValueError, r"shape \(30, 2\)"),
        (lambda: core.modulus(LINE, 1, [1, 2], core.Taylor(1)), ValueError, "vmap"),
        (lambda: core.modulus(LINE, 1, 1, "taylor"), TypeError, "not a function class"),
        (lambda: core.modulus(LINE, 1, 1, core.FunctionClass()), NotImplementedError, "envelope"),
        (lambda: core.optimal_delta(LINE, 1, core.Taylor(1), kind="ci"), ValueError, "kind='ci'"),
        (
            lambda: core.modulus(LINE, 1, 1, core.Taylor(1), other=core.Lipschitz(1)),
            ValueError,
            "same order",
        ),
        (lambda: core.modulus([-1, 1], [1, 1, 1], 1, core.Taylor(1)), ValueError, "sigma2 has"),
        (
            lambda: core.optimal_delta([-1, 1], 1, core.Taylor(1), alpha=[0.05, 0.1]),
            ValueError,
            "alpha has shape",
        ),
    ],
)
def test_bad_structure_is_refused_while_tracing(call, error, message):
    with pytest.raises(error, match=message):
        call()
