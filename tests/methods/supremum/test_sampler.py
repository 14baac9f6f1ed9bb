"""The Gaussian-supremum sampler and the sup-t critical value built on it."""

import functools
import math

import jax
import numpy as np
import pytest
from scipy import optimize, stats

from jaxrd._engine.choice import choose_runner
from jaxrd._engine.simulation import band_critical_value, simulate_maxima
from jaxrd._methods.supremum import excursions
from jaxrd._methods.supremum import sampler as supremum
from jaxrd._methods.supremum.sup_t import Dependence

POINTWISE = stats.norm.isf(0.025)
# The Monte Carlo error of a band's 95% quantile is at most that of 200,000 plain draws, 0.0042.
TOLERANCE = 0.012


def sup_t(covariance, alpha=0.05, seed=0, backend="numpy", **options):
    dependence = Dependence(covariance, np.ones(len(covariance), bool))
    return band_critical_value(choose_runner(backend), dependence, alpha, seed, **options)


def sidak(count, alpha=0.05):
    return stats.norm.isf(-math.expm1(math.log1p(-alpha) / count) / 2)


def equicorrelated(count, rho):
    return rho + (1 - rho) * np.eye(count)


def independent(count):
    """`count` independent variables, with the running maximum recorded after each."""
    return supremum.Process(np.eye(count, dtype=np.float32)[:, None], np.arange(count))


@pytest.fixture(scope="module", params=["numpy", "jax"])
def run(request):
    runner = choose_runner(request.param)
    return lambda process, draws, seed=0: simulate_maxima(
        runner, process, sides=1, draws=draws, seed=seed
    )


@pytest.fixture(scope="module")
def three_maxima(run):
    return run(independent(3), 400_001)


def test_running_maxima_have_the_right_distribution(three_maxima):
    assert (three_maxima.sum(1) == 400_001).all()
    edges = np.linspace(-8, 8, supremum.BINS + 1)[1:]
    expected = stats.norm.cdf(edges)[None] ** np.arange(1, 4)[:, None]
    distance = np.abs(three_maxima.cumsum(1) / 400_001 - expected).max()
    assert distance < stats.kstwo.isf(0.003, 400_001)


def test_more_draws_extend_the_same_stream(run, three_maxima):
    assert ((run(independent(3), 400_002) - three_maxima) >= 0).all()
    assert (run(independent(3), 400_001, seed=2**32) != three_maxima).any()


def test_rounds_do_not_change_the_draws(run, three_maxima, monkeypatch):
    monkeypatch.setattr("jaxrd._engine.simulation._WORK_PER_ROUND", 20)
    np.testing.assert_array_equal(run(independent(3), 400_001), three_maxima)


def test_bridges_give_the_maximum_of_brownian_motion(run):
    """By reflection it is distributed as |N(0, 1)|, which two steps alone are far from."""
    walk = np.sqrt(np.float32([[[0, 0], [0.3, 0], [0.3, 0.7]]]))
    counts = run(supremum.Process(walk, np.arange(1), np.float32([[0, 0.3, 0.7]])), 200_000)
    expected = stats.halfnorm.cdf(np.linspace(-8, 8, supremum.BINS + 1)[1:])
    assert np.abs(counts[0].cumsum() / 200_000 - expected).max() < stats.kstwo.isf(0.01, 200_000)


@pytest.mark.parametrize("tail_draws", [10, 1000])
def test_the_reported_error_is_the_spread_even_with_few_draws_in_the_tail(tail_draws):
    draws, alpha = 100 * tail_draws, 0.01
    shares = np.diff(stats.norm.cdf(np.linspace(-8, 8, supremum.BINS + 1)))
    counts = np.random.default_rng(0).multinomial(draws, shares, 400)
    values, errors = np.transpose(
        [supremum.quantile(row, alpha, draws) for row in supremum.cumulate(counts)]
    )
    assert errors.mean() == pytest.approx(values.std(), rel=0.12)
    assert abs(values.mean() - stats.norm.isf(alpha)) < 0.3 * values.std()


@pytest.mark.parametrize("extra", ["bridge", "mixing"])
def test_the_samplers_lower_for_cuda_at_full_precision(extra):
    shapes = {"bridge": (2, 8), "mixing": (2, 4, 6)}
    arrays = {extra: np.ones(shapes[extra], np.float32)}
    process = supremum.Process(np.ones((2, 8, 4), np.float32), np.arange(2), **arrays)
    chunk, levels = (0, np.ones(supremum.CHUNK, bool)), np.ones(excursions.GROUPS)
    sums = np.zeros((3, 2, len(levels)), np.int32)
    steps = {
        supremum.count_maxima: (np.zeros((2, supremum.BINS), np.int32), *chunk, process, 0),
        excursions.sum_shares: (sums, *chunk, excursions.join_points(process), levels, levels, 0),
    }
    text = ""
    with jax.enable_x64(True), jax.default_matmul_precision("highest"):  # as the runner sets them
        for step, arguments in steps.items():
            sampler = jax.jit(functools.partial(step, sides=2))
            text += jax.export.export(sampler, platforms=["cuda"])(*arguments).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("HIGHEST" in line and "f64" not in line for line in products)
    assert "callback" not in text


@pytest.mark.parametrize(("count", "rho"), [(2, 0.9), (30, 0.5), (20, 0.9999), (120, 0.7)])
def test_sup_t_matches_the_equicorrelated_integral(count, rho, backend):
    common, step = np.linspace(-8, 8, 20_001, retstep=True)

    def shortfall(c):
        each = stats.norm(math.sqrt(rho) * common, math.sqrt(1 - rho))
        return step * stats.norm.pdf(common) @ (each.cdf(c) - each.cdf(-c)) ** count - 0.95

    scale = np.geomspace(1e-9, 1e9, count) * (-1) ** np.arange(count)
    found = sup_t(equicorrelated(count, rho) * np.outer(scale, scale), backend=backend)
    assert found == pytest.approx(optimize.brentq(shortfall, 1, 5), abs=TOLERANCE)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_sup_t_of_every_direction_in_a_plane_is_scheffe(dtype):
    angle = np.linspace(0, np.pi, 120)
    found = sup_t(np.cos(angle[:, None] - angle[None]).astype(dtype))
    assert found == pytest.approx(stats.chi(2).isf(0.05), abs=TOLERANCE)


def test_sup_t_keeps_a_variable_that_carries_little_of_the_total_variance():
    covariance = np.ones((120, 120))
    covariance[-1, :-1] = covariance[:-1, -1] = 0
    assert sup_t(covariance) == pytest.approx(sidak(2), abs=TOLERANCE)


@pytest.mark.parametrize("seed", range(4))
def test_sup_t_stays_between_its_limits(seed):
    assert sidak(9) - TOLERANCE < sup_t(np.eye(9), seed=seed) <= sidak(9) + 1e-12
    assert POINTWISE - 1e-12 <= sup_t(np.ones((9, 9)), seed=seed) < POINTWISE + TOLERANCE


def test_sup_t_ignores_rows_that_do_not_vary():
    covariance = np.zeros((7, 7))
    assert sup_t(covariance) == pytest.approx(POINTWISE)
    covariance[1, 1] = 3
    assert sup_t(covariance) == pytest.approx(POINTWISE)
    covariance[1:6, 1:6] = equicorrelated(5, 0.6)
    covariance[0] = covariance[:, 0] = np.nan
    assert sup_t(covariance) == sup_t(equicorrelated(5, 0.6))


def test_sup_t_is_not_moved_by_rounding_noise():
    noise = 1e-14 * np.random.default_rng(0).standard_normal((30, 30))
    covariance = equicorrelated(30, 0.5)  # whose eigenvectors the noise would rotate freely
    assert sup_t(covariance + noise + noise.T) == pytest.approx(sup_t(covariance), abs=1e-5)


def test_sup_t_falls_back_on_sidak_where_it_cannot_simulate():
    assert sup_t(equicorrelated(9, 0.5), alpha=0.9999) == pytest.approx(sidak(9, 0.9999))
    assert sup_t(equicorrelated(9, 0.5), alpha=1e-200) == pytest.approx(sidak(9, 1e-200))
    assert sup_t(equicorrelated(9, -0.5)) == pytest.approx(sidak(9))


@pytest.mark.parametrize("alpha", [0.5, 0.05, 1e-9])
@pytest.mark.parametrize("count", [40, 700])
def test_sup_t_of_a_half_circle_in_any_order_and_at_any_level(count, alpha):
    """Many points take the pivoted factor, and shuffled ones make many runs."""
    angle = np.linspace(0, np.pi, count)
    for order in (angle, np.random.default_rng(0).permutation(angle)):
        found = sup_t(np.cos(order[:, None] - order[None]), alpha)
        assert found == pytest.approx(stats.chi(2).isf(alpha), abs=TOLERANCE)


def test_many_untrusted_rows_count_as_independent():
    trusted = np.arange(300) >= 20
    found = band_critical_value(
        choose_runner("numpy"), Dependence(np.ones((300, 300)), trusted), 0.05, 0
    )
    assert found == pytest.approx(sidak(21), abs=TOLERANCE)
    assert sup_t(equicorrelated(300, -0.5)) == pytest.approx(sidak(300))


def test_a_new_size_does_not_compile(caplog):
    sup_t(equicorrelated(3, 0.5), backend="jax")
    with jax.log_compiles():
        sup_t(equicorrelated(29, 0.2), alpha=0.1, seed=5, draws=5000, backend="jax")
    assert not caplog.records
