"""`core.honest` in applied designs, against the NumPy fit and its finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrd
from jaxrd import core
from tests.helpers import sample, without_advice

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64", "quick_compilation")]

N, CLUSTERS = 256, 40
FIELDS = ("estimate", "std_error", "max_bias", "ci_lower", "ci_upper", "p_value")
RANDOM = np.random.default_rng(3)
NOISE, X = sample(N)
CODES, Z = RANDOM.integers(0, CLUSTERS, N), RANDOM.normal(size=(N, 2))
D = 1.0 * (RANDOM.random(N) < np.where(X < 0, 0.1, 0.9))
W = RANDOM.uniform(1, 3, N) * (np.arange(N) > 9)
Y = NOISE + D + Z @ [0.5, -0.3] + RANDOM.normal(0, 0.3, CLUSTERS)[CODES]
KNOWN = (1 + X * X)[:, None, None] * np.array([[0.5, 0.1], [0.1, 0.2]])


def on_host(**options):
    with without_advice():
        return jaxrd.honest(**options)


def assert_equal(found, fit):
    assert found.status == 0
    for name in FIELDS:
        assert getattr(found, name) == pytest.approx(getattr(fit, name), rel=1e-5), name
    np.testing.assert_allclose(np.broadcast_to(found.h, 2), [fit.h_left, fit.h_right], 1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"x": X.round(1), "h": (0.55, 0.75), "covariates": Z[:, 0], "weights": W},
        {"x": X, "treatment": D, "sigma2": KNOWN},
        {"x": X.round(1) * (1 + 1e-15 * Z[:, 0]), "M": 2.0, "h": 0.55, "se": "ehw"},
    ],
    ids=["two bandwidths", "fuzzy rule of thumb", "nearly tied"],
)
def test_it_equals_the_fit(options):
    assert_equal(core.honest(Y, **options), on_host(y=Y, **options))


def test_everything_at_once_has_the_fits_values_and_finite_differences():
    point = {"y": Y, "covariates": Z, "weights": W, "M": np.array([6.0, 1.0])}
    fixed = {"x": X, "treatment": D, "cluster": CODES}

    def upper(point):
        fit = core.honest(**point, **fixed, n_clusters=CLUSTERS)
        return fit.ci_upper, fit

    gradients, found = jax.jit(jax.grad(upper, has_aux=True))(point)
    assert_equal(found, on_host(**point, **fixed))
    for name, value in point.items():
        step = 1e-5 * value * np.random.default_rng(0).normal(size=value.shape)
        above, below = (on_host(**point | {name: value + s}, **fixed) for s in (step, -step))
        expected = (above.ci_upper - below.ci_upper) / 2
        assert np.vdot(gradients[name], step) == pytest.approx(expected, rel=5e-3), name


def test_failures_have_a_status_and_leave_a_shared_gradient_alone():
    good = {"x": X, "treatment": D, "covariates": Z[:, 0], "weights": W, "cluster": CODES}
    cases = [
        (0, {}),
        (1, {"x": abs(X) + 0.01}),
        (4, {"covariates": 1.0 * (X >= 0)}),
        (5, {"treatment": 0 * D}),
        (6, {"cluster": 0 * CODES}),
        (7, {"cluster": CODES + 1}),
        (7, {"cluster": CODES - 1}),
        (7, {"weights": np.where(X > 0.9, -1, W)}),
        (7, {"covariates": np.where(X > 0.9, np.nan, Z[:, 0])}),
    ]
    stacked = {k: np.stack([(good | change)[k] for _, change in cases]) for k in good}

    def loss(y, M):
        options = {"M": (M, 1.0), "h": 0.6, "n_clusters": CLUSTERS}
        fits = jax.vmap(lambda rows: core.honest(y, **rows, **options))(stacked)
        return jnp.where(fits.status == 0, fits.ci_upper, 0).sum(), fits

    (in_y, in_M), fits = jax.jit(jax.grad(loss, (0, 1), has_aux=True))(Y, 4.0)
    assert fits.status.tolist() == [status for status, _ in cases]
    assert np.isnan(fits.p_value[1:]).all()
    assert np.isfinite(in_y).all()
    above, below = (on_host(y=Y, M=(M, 1), h=0.6, **good).ci_upper for M in (4.001, 3.999))
    assert in_M == pytest.approx((above - below) / 0.002, rel=1e-4)


@pytest.mark.parametrize("options", [{"M": 4.0, "h": 0.5}, {}], ids=["given", "chosen"])
def test_gradients_are_finite_with_no_events_or_few_values(options):
    def total(y, x):
        fit = core.honest(y, x, **options)
        return fit.ci_upper + fit.p_value, fit.status

    slopes = jax.jit(jax.grad(total, (0, 1), has_aux=True))
    for y, x in [(X > 0.95, X), (0 * X, X), (X >= 0, X), (Y, (5 * X).round() / 5)]:
        gradients, status = slopes(1.0 * y, x)
        assert status == 0
        assert np.isfinite(gradients).all()
        assert not options or not gradients[0][abs(x) > 0.5].any()


@pytest.mark.parametrize("differentiate", [jax.grad, jax.jacfwd])
def test_a_steep_kernel_with_rows_on_the_cutoff(differentiate):
    @jax.jit
    def upper(point):
        h, power = point
        options = {"h": h, "se": "ehw", "kernel": lambda u: (1 - u**power) ** 0.5}
        return core.honest(Y, X.round(1), 4.0, **options).ci_upper

    point = np.array([0.45, 0.7])
    expected = [(upper(point + s) - upper(point - s)) / 2e-6 for s in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(jax.jit(differentiate(upper))(point), expected, 1e-5)


def test_float32_under_strict_promotion_and_the_transfer_guard():
    """The third covariate is collinear, to within float32's rounding."""
    rows = {"y": Y, "x": X, "treatment": D, "weights": W, "covariates": np.c_[Z, Z @ [0.3, 0.7]]}
    single = jax.device_put({k: v.astype(np.float32) for k, v in rows.items()})
    options = {"M": (4.0, 1.0), "h": (0.6, 0.7), "cluster": CODES}
    with jax.numpy_dtype_promotion("strict"), jax.transfer_guard("disallow"):
        found = core.honest(**single, **options, n_clusters=CLUSTERS)
    assert found.ci_upper.dtype == np.float32
    fit = on_host(**rows | {"covariates": Z}, **options)
    assert found.ci_upper == pytest.approx(fit.ci_upper, rel=1e-4)
