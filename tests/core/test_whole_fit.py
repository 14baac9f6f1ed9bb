"""`core.honest` against `jaxrd.honest` and finite differences, and kinks in the core."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrd
from jaxrd import core
from tests.helpers import sample, without_advice

pytestmark = pytest.mark.usefixtures("x64", "quick_compilation")

Y, X = sample(400)
FIELDS = ("estimate", "std_error", "max_bias", "ci_lower", "ci_upper", "p_value")


def assert_equals_the_fit(found, y, x, **options):
    with without_advice():
        fit = jaxrd.honest(y, x, **options)
    assert found.status == 0
    expected = [*(getattr(fit, name) for name in FIELDS), fit.h_left]
    np.testing.assert_allclose([getattr(found, name) for name in (*FIELDS, "h")], expected, 1e-6)


def test_it_equals_the_fit_with_ties_and_padding_and_reports_failures():
    assert_equals_the_fit(core.honest(Y, X, 2.0), Y, X, M=2)
    padded = np.where(np.arange(400) < 50, np.nan, X.round(1))
    assert_equals_the_fit(core.honest(Y + 0 * padded, padded, 2.0), Y, padded, M=2)
    failed = [core.honest(Y, abs(X), 2.0), core.honest(Y, np.sign(X), 2.0), core.honest(Y, X, -1.0)]
    assert [int(fit.status) for fit in failed] == [1, 1, 7]
    assert all(np.isnan(fit.ci_lower) for fit in failed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"h": 0.5, "se": "ehw", "kernel": "uniform", "alpha": 0.1},
        {"derivative": 1, "smoothness": "taylor"},
        {"sigma2": 0.2 + X * X},
    ],
    ids="-".join,
)
def test_options_are_those_of_the_fit(options):
    assert_equals_the_fit(core.honest(Y, X, 9.0, **options), Y, X, M=9, **options)


@pytest.mark.slow
def test_gradients_match_finite_differences_of_the_fit():
    def upper(y, x, M):
        return core.honest(y, x, M).ci_upper

    point = Y, X, np.float64(6)
    gradients = jax.jit(jax.grad(upper, (0, 1, 2)))(*point)
    for k, gradient in enumerate(gradients):
        direction = np.random.default_rng(k).normal(size=np.shape(gradient))
        direction = X * (1 + X) if k == 1 else direction  # which keeps the order of the rows
        ends = []
        for step in (1e-6, -1e-6):
            y, x, M = (v + step * direction if j == k else v for j, v in enumerate(point))
            ends.append(jaxrd.honest(y, x, M=M).ci_upper)
        assert np.vdot(gradient, direction) == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=2e-3)


@pytest.mark.slow
def test_a_float32_study_stays_on_the_device_and_covers():
    def covers(key):
        x, noise = (
            jax.random.uniform(key, (300,), jnp.float32, -1, 1),
            jax.random.normal(jax.random.fold_in(key, 1), (300,), jnp.float32),
        )
        fit = core.honest(x * abs(x) + noise, x, 2.0)
        assert fit.ci_lower.dtype == jnp.float32
        return (fit.ci_lower <= 0) & (fit.ci_upper >= 0)

    study = jax.jit(lambda keys: jax.vmap(covers)(keys).mean())
    keys = jax.random.split(jax.random.key(0), 600)
    assert study(keys) == pytest.approx(0.945, abs=0.03)
    assert "callback" not in jax.export.export(study, platforms=["cuda"])(keys).mlir_module()


def test_kink_weights_bias_and_criterion():
    fit = jaxrd.honest(Y, X, M=3, h=0.9, derivative=1, sigma2=np.ones(400))
    weights = core.local_weights(X, 0.9, derivative=1)
    np.testing.assert_allclose(weights, fit.estimator_weights, atol=1e-10)
    assert core.max_bias(weights, X, 3.0, derivative=1) == pytest.approx(fit.max_bias)
    assert core.criterion(X, 1.0, 0.9, 3.0, derivative=1) == pytest.approx(
        fit.max_bias**2 + fit.std_error**2
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": Y[1:]}, "y has shape"),
        ({"se": "supplied"}, "se="),
        ({"derivative": 1, "order": 0}, "order=0"),
        ({"h": X}, "h has shape"),
        ({"h": {"right": 1.0, "left": 2.0}}, "Pass a number, a tuple"),
        ({"M": "near"}, "is for jaxrd.honest"),
        ({"M": (1.0, 1.0)}, "one number without treatment"),
        ({"treatment": Y}, "a pair"),
        ({"treatment": Y, "M": None, "sigma2": 1.0}, r"\(400, 2, 2\)"),
        ({"covariates": np.ones((2, 400))}, "covariates has shape"),
        ({"weights": Y[1:]}, "weights has shape"),
        ({"cluster": np.arange(400)}, "n_clusters=None"),
        ({"n_clusters": 3}, "without cluster"),
        ({"cluster": X, "n_clusters": 3}, "integer codes"),
        ({"cluster": np.arange(400), "n_clusters": 400, "se": "nn"}, "would ignore cluster"),
    ],
)
def test_bad_structure_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        core.honest(**{"y": Y, "x": X, "M": 1.0, **options})
