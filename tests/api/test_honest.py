"""The sharp design against a dense oracle, and its invariances."""

import itertools
import math

import jax.numpy as jnp
import numpy as np
import pytest

import jaxrd
from tests import oracle
from tests.helpers import (
    assert_matches,
    assert_same,
    count_compilations,
    run_python,
    sample,
    without_advice,
)

KERNELS = tuple(oracle.KERNELS)
CLASSES = ("holder", "taylor")


def designs():
    """Continuous, tied, and in a window that is 1e-4 of the range."""
    y, x = sample(300)
    yield y, x, 0.7
    yield *sample(300, 1, decimals=1), 0.85
    yield np.r_[y, 5, -3, 2, 0], np.r_[x * 2e-4, -1, -0.5, 0.5, 1], 1.5e-4


@pytest.mark.parametrize(
    ("kernel", "order", "smoothness"), list(itertools.product(KERNELS, range(6), CLASSES))
)
def test_equals_the_dense_oracle(kernel, order, smoothness):
    # Residual variances cost less to compile; neighbours have tests of their own.
    options = {"kernel": kernel, "order": order, "smoothness": smoothness, "se": "ehw"}
    for y, x, h in designs():
        M = math.factorial(order + 1) / h ** (order + 1)
        with without_advice():
            fit = jaxrd.honest(y, x, M=M, h=h, **options)
        assert_matches(fit, oracle.fit(y, x, M=M, h=h, **options))


@pytest.mark.parametrize("neighbors", [1, 3, 12])
@pytest.mark.filterwarnings("ignore:The standard error is unreliable")
def test_neighbors_equal_the_oracle_with_every_kind_of_tie(neighbors):
    y, x = sample(300)
    evenly_spaced = np.arange(-150, 150) * 0.1 / 15
    few_repeats = np.r_[x[:220], x[:80]]
    for running in (x, x.round(1), x.round(2), evenly_spaced, few_repeats):
        fit = jaxrd.honest(y, running, M=1, h=(0.8, 0.95), neighbors=neighbors, alpha=0.1)
        expected = oracle.fit(y, running, M=1, h=(0.8, 0.95), neighbors=neighbors, alpha=0.1)
        assert_matches(fit, expected)


def test_large_samples_without_ties_equal_the_oracle():
    y, x = sample(30_000)
    assert_matches(jaxrd.honest(y, x, M=1, h=0.02), oracle.fit(y, x, M=1, h=0.02))


def test_fewer_rows_than_neighbors():
    y, x = np.array([1.0, 3, 2, 7, 9, 6]), np.array([-3.0, -2, -1, 1, 2, 4])
    with without_advice():
        assert_matches(jaxrd.honest(y, x, M=1, h=5), oracle.fit(y, x, M=1, h=5))


@pytest.mark.parametrize(
    ("kernel", "same"),
    [
        (lambda u: 1 - u, "triangular"),
        (lambda u: 0.75 * (1 - u**2), "epanechnikov"),
        (lambda u: 1.0, "uniform"),
        (lambda u: np.cos(np.pi * u / 2) * (u < 1), None),
        (lambda u: jnp.exp(-4 * u**2), lambda u: np.exp(-4 * u**2)),
        (lambda u: math.sqrt(1 - u * u), lambda u: np.sqrt(1 - u * u)),
        (lambda u: 1.0 if u < 0.3 else 0.2, lambda u: np.where(u < 0.3, 1, 0.2)),
    ],
)
def test_a_users_kernel(kernel, same):
    y, x = sample(400)
    fit = jaxrd.honest(y, x, M=1, h=0.9, kernel=kernel, se="ehw")
    assert_matches(fit, oracle.fit(y, x, M=1, h=0.9, kernel=same or kernel, se="ehw"))


def test_supplied_variances():
    y, x = sample()
    sigma2 = 0.1 + x**2
    fit = jaxrd.honest(y, x, M=1, h=0.5, sigma2=sigma2)
    assert_matches(fit, oracle.fit(y, x, M=1, h=0.5, se="supplied", sigma2=sigma2))
    assert fit.pilot_std_error == pytest.approx(fit.std_error)


def test_infinite_bandwidth_is_global_least_squares():
    y, x = sample()
    ends = [np.polyfit(x[side], y[side], 1)[-1] for side in (x < 0, x >= 0)]
    assert jaxrd.honest(y, x, M=1, h=np.inf).estimate == pytest.approx(ends[1] - ends[0])


@pytest.mark.parametrize("order", [0, 1, 2, 5])
def test_rule_of_thumb(order):
    for seed in range(4):
        y, x = sample(seed=seed)
        with without_advice():
            fit = jaxrd.honest(y, x, h=1, order=order, se="ehw")
        assert pytest.approx(oracle.rule_of_thumb(y, x, order), rel=1e-7) == fit.M


def test_rule_of_thumb_finds_an_interior_extremum():
    x = np.linspace(-1, 1, 400)
    y = np.abs(x) ** 3 / 6 - x**4 / 12  # the second derivative peaks at 1/4, half way along
    assert pytest.approx(0.25) == jaxrd.honest(y, x, h=1, se="ehw").M


def test_pilot_variances_equal_the_oracle():
    for seed, decimals in [(0, None), (1, 1), (2, 2)]:
        y, x = sample(seed=seed, decimals=decimals)
        fit = jaxrd.honest(y, x, M=1, h=0.6)
        expected = fit.estimator_weights**2 @ oracle.pilot_variances(y, x)
        assert fit.pilot_std_error**2 == pytest.approx(expected, rel=1e-9)


def test_treated_picks_the_sign_and_the_side_of_rows_at_the_cutoff():
    y, x = sample(decimals=1)
    fits = {rule: jaxrd.honest(y, x, M=1, h=0.65, treated=rule) for rule in (">=", ">", "<=", "<")}
    on_the_left = np.where(x == 0, -1e-300, x)
    assert_matches(fits[">="], oracle.fit(y, x, M=1, h=0.65))
    assert_matches(fits[">"], oracle.fit(y, on_the_left, M=1, h=0.65))
    for rule, opposite in [("<", ">="), ("<=", ">")]:
        assert fits[rule].estimate == pytest.approx(-fits[opposite].estimate)
        assert fits[rule].ci_lower_onesided == pytest.approx(-fits[opposite].ci_upper_onesided)
        assert fits[rule].estimator_weights @ y == pytest.approx(fits[rule].estimate)


def test_donut_equals_leaving_the_rows_out_and_covers_the_extrapolation():
    y, x = sample(decimals=2)
    kept = np.abs(x) >= 0.1
    fit = jaxrd.honest(y, x, M=2, donut=0.1)
    assert_same(fit, jaxrd.honest(y[kept], x[kept], M=2))
    assert not fit.estimator_weights[~kept].any()
    assert fit.n_dropped == 0
    assert fit.max_bias == pytest.approx(
        2 * oracle.holder_integral(fit.estimator_weights, x, 1), 1e-6
    )


def test_p_value_inverts_the_interval():
    y, x = sample()
    y = y - 0.7 * (x >= 0)
    p_value = jaxrd.honest(y, x, M=3, h=0.5).p_value
    assert jaxrd.honest(y, x, M=3, h=0.5, alpha=p_value).ci_lower == pytest.approx(0, abs=1e-10)


def test_m_of_zero_takes_the_widest_bandwidth_and_the_conventional_interval():
    y, x = sample()
    fit = jaxrd.honest(y, x, M=0)
    assert fit.h_left == fit.h_right == np.abs(x).max()
    assert fit.max_bias == 0
    assert fit.ci_upper - fit.estimate == pytest.approx(1.959963984540054 * fit.std_error)


@pytest.mark.parametrize("decimals", [None, 2])
def test_row_order_does_not_matter(decimals):
    y, x = sample(decimals=decimals)
    shuffle = np.random.default_rng(0).permutation(len(x))
    fit, shuffled = jaxrd.honest(y, x), jaxrd.honest(y[shuffle], x[shuffle])
    assert_same(shuffled, fit)
    np.testing.assert_allclose(
        shuffled.estimator_weights, fit.estimator_weights[shuffle], atol=1e-9
    )


def test_shifts_do_not_matter():
    y, x = sample()
    y, x = (y + 1e8) - 1e8, (x + 1e9) - 1e9  # what the shifted input can still hold
    assert_same(jaxrd.honest(y + 1e8, x + 1e9, cutoff=1e9), jaxrd.honest(y, x))


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_scales_do_not_matter(scale):
    y, x = sample()
    fit, stretched, magnified = (
        jaxrd.honest(*pair) for pair in [(y, x), (y, x * scale), (y * scale, x)]
    )
    assert_same(stretched, fit, names=("estimate", "std_error", "max_bias", "effective_n"))
    assert (stretched.h_left / scale, stretched.M * scale**2) == pytest.approx((fit.h_left, fit.M))
    assert (magnified.ci_lower / scale, magnified.h_left) == pytest.approx(
        (fit.ci_lower, fit.h_left)
    )


@pytest.mark.slow
def test_a_hundred_different_fits_compile_at_most_five_times():
    printed = run_python("""
        import jax, numpy as np, jaxrd
        from tests.helpers import count_compilations, sample, without_advice
        random = np.random.default_rng(0)
        jaxrd.cv(1, backend='jax')
        with count_compilations() as compiled, without_advice():
            for seed in range(100):
                y, x = sample(int(random.integers(1000, 10_001)), seed, [None, 3][seed % 2])
                M = [None, 0, 10 ** random.uniform(-2, 2)][min(seed % 10, 2)]
                alpha = random.uniform(0.01, 0.2)
                cutoff = random.uniform(-0.5, 0.5)
                jaxrd.honest(y, x, M=M, cutoff=cutoff, alpha=alpha, backend='jax')
        print(len(compiled), jax.config.jax_enable_x64, jax.numpy.ones(1).dtype)
    """)
    count, *settings = printed.split()
    assert 1 <= int(count) <= 5
    assert settings == ["False", "float32"]


@pytest.mark.slow
def test_a_new_kernel_function_does_not_compile():
    y, x = sample(400)
    jaxrd.honest(y, x, M=1, h=0.9, kernel=lambda u: np.exp(-u), se="ehw", backend="jax")
    with count_compilations() as compiled:
        jaxrd.honest(y, x, M=1, h=0.9, kernel=lambda u: np.exp(-2 * u), se="ehw", backend="jax")
    assert not compiled


@pytest.mark.slow
def test_coverage_is_exact_at_the_least_favourable_function():
    random = np.random.default_rng(0)
    x = np.linspace(-1, 1, 400)
    mean = 4 * x * np.abs(x) / 2
    y = mean[:, None] + random.normal(0, 0.3, (400, 4000))
    table = jaxrd.honest_batch(y, x, M=4, sigma2=np.full(400, 0.09), criterion="flci")
    coverage = np.mean((table.ci_lower <= 0) & (table.ci_upper >= 0))
    assert coverage == pytest.approx(0.95, abs=3 * math.sqrt(0.95 * 0.05 / 4000))
