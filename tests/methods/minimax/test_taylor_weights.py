"""The optimal weights for folded rows: their optimality, and convergence on hard designs."""

import functools
import math

import jax
import numpy as np
import pytest
from scipy import stats

from jaxrd._engine.runner import Runner
from jaxrd._methods.minimax.taylor_weights import optimal_weights
from tests.helpers import compiled
from tests.published import CASES, lee

ROWS = 4096
PILOT = np.array([[10.7907], [12.5818]]) ** 2 * np.ones((2, ROWS))
RULE_OF_THUMB = {0: 1.0, 1: 0.14, 2: 0.03}  # roughly, on the Lee data
DESIGNS = {
    "continuous": lambda x: x,
    "with rows on the cutoff": lambda x: np.round(x / 5) * 5,
    "with rows a rounding error off it": lambda x: np.round(x / 5) * 5 + 1e-14,
    "coarse": lambda x: np.floor(x / 25) * 25 + 12.5,
    "wide donut": lambda x: x + 300 * np.sign(x),
    "fewest rows": lambda _: np.array([-3.0, -2, -1, 1, 2, 3]),
}

solve = functools.partial(Runner(), optimal_weights)


def fold(design=DESIGNS["continuous"]):
    """The distances in a design made from the Lee data's margins."""
    x = design(lee()[1])
    distance = np.full((2, ROWS), np.inf)
    for row, side in zip(distance, (-x[x < 0], x[x >= 0]), strict=True):
        row[: len(side)] = np.sort(side)
    return distance


def bias_and_sd(weights, distance, variance, M, order):
    power = np.where(np.isfinite(distance), distance, 0) ** (order + 1)
    bias = M / math.factorial(order + 1) * np.sum(np.abs(weights) * power)
    return bias, np.sqrt(np.sum(weights**2 * variance))


def assert_reproduces_polynomials(weights, distance, order):
    assert not weights[np.isinf(distance)].any()
    for k in range(order + 1):
        terms = weights * np.where(np.isfinite(distance), distance, 0) ** k
        assert np.all(abs(terms.sum(1) - (k == 0)) <= 1e-9 * (1 + abs(terms).sum(1)))


@pytest.mark.parametrize("kind", ["mse", "flci", "oci"])
def test_bias_matches_rdhonest(kind):
    wanted = {"M": 0.1, "kernel": "optimal", "smoothness": "taylor", "criterion": kind}
    (case,) = (case for case in CASES if case["args"] == wanted)
    weights, _ = solve(fold(), PILOT, 0.1, 1, kind, 0.05, 0.8)
    bias, _ = bias_and_sd(weights, fold(), PILOT, 0.1, 1)
    assert bias == pytest.approx(case["expect"]["max_bias"], rel=1e-5)
    assert 0 < np.count_nonzero(weights) < ROWS


@pytest.mark.parametrize("order", [0, 1, 2])
def test_never_longer_than_a_local_polynomial(order):
    distance = fold()

    def length(weights, M):
        bias, sd = bias_and_sd(weights, distance, PILOT, M, order)
        return sd * stats.foldnorm.ppf(0.95, bias / sd)

    def local_polynomial(h):
        root = np.sqrt(np.maximum(1 - distance / h, 0))
        powers = np.minimum(distance / h, 1)[..., None] ** np.arange(order + 1)
        return np.linalg.pinv(powers * root[..., None])[:, 0] * root

    rivals = [local_polynomial(h) for h in np.geomspace(0.5, 200, 30)]
    for M in RULE_OF_THUMB[order] * np.array([0.01, 1, 10]):
        shortest = length(solve(distance, PILOT, float(M), order, "flci", 0.05, 0.8)[0], M)
        assert 0.85 < shortest / min(length(weights, M) for weights in rivals) <= 1


@pytest.mark.parametrize(("order", "kind"), [(0, "flci"), (1, "mse"), (1, "oci"), (2, "flci")])
@pytest.mark.slow
def test_converges_for_any_bound_design_and_variances(order, kind):
    uneven = PILOT * np.exp(3 * np.random.default_rng(0).normal(size=PILOT.shape))
    for name, design in DESIGNS.items():
        distance = fold(design)
        for variance in (PILOT, uneven, PILOT * [[0], [1]], PILOT * [[1], [1e-30]], PILOT * 0):
            for M in RULE_OF_THUMB[order] * np.append(0, np.geomspace(1e-6, 1e6, 7)):
                weights, converged = solve(distance, variance, float(M), order, kind, 0.05, 0.8)
                assert converged, (name, M)
                assert_reproduces_polynomials(weights, distance, order)


def test_without_noise_the_weights_have_the_least_bias():
    weights, _ = solve(fold(DESIGNS["coarse"]), PILOT * 0, 1.0, 1, "mse", 0.05, 0.8)
    # The line through the means at 12.5 and 37.5.
    for value, total in [(12.5, 1.5), (37.5, -0.5)]:
        np.testing.assert_allclose((weights * (fold(DESIGNS["coarse"]) == value)).sum(1), total)


def test_a_batch_is_solved_entry_by_entry_and_reports_each_failure():
    batched = compiled(jax.vmap(lambda d, M: optimal_weights(d, PILOT, M, 1, "mse", 0.05, 0.8)))
    distances = np.stack([fold(), fold(np.sign), fold(DESIGNS["coarse"])])
    bounds = np.array([0.1, 0.1, 1e4])
    weights, converged = batched(distances, bounds)
    assert converged.tolist() == [True, False, True]
    for k in (0, 2):
        alone, _ = solve(distances[k], PILOT, float(bounds[k]), 1, "mse", 0.05, 0.8)
        np.testing.assert_allclose(weights[k], alone, atol=1e-12)
