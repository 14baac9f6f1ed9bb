"""The weights and bias bounds in several scores, against a general convex solver."""

import numpy as np
import pytest

from jaxrd import honest_boundary
from tests import convex

pytestmark = pytest.mark.filterwarnings("ignore::jaxrd.JaxrdWarning")


def design(rows, scores, seed):
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1, (rows, scores))
    return x, (x[:, :2] < 0).any(1), random.uniform(0.5, 2, rows)


def fit(x, treated, variance, **options):
    options = {"at": np.zeros(x.shape[1]), "average": True} | options
    return honest_boundary(0 * variance, x, treated=treated, sigma2=variance, **options)


@pytest.mark.parametrize(("scores", "M"), [(1, 5), (2, 0), (2, 3), (2, 300), (3, 3), (5, 3)])
def test_taylor_weights_are_minimax(scores, M):
    x, treated, variance = design(200, scores, scores)
    found = fit(x, treated, variance, M=M, smoothness="taylor")
    weights, error = convex.plane_weights(x, treated, variance, M)
    assert np.hypot(found.max_bias, found.std_error) == pytest.approx(error, rel=1e-5)
    np.testing.assert_allclose(found.estimator_weights, weights, atol=2e-3 * abs(weights).max())


def test_holder_weights_are_minimax_for_their_centres_and_beat_taylor():
    x, treated, variance = design(300, 2, 0)
    found = fit(x, treated, variance, M=3)
    sizes = abs(found.estimator_weights) * np.array([~treated, treated])
    centres = sizes @ x / (1 + sizes.sum(1, keepdims=True))
    error = np.hypot(found.max_bias, found.std_error)
    assert error == pytest.approx(convex.plane_weights(x, treated, variance, 3, centres)[1], 1e-3)
    assert error < 0.98 * convex.plane_weights(x, treated, variance, 3)[1]


@pytest.mark.parametrize("kernel", ["optimal", "triangular"])
def test_the_holder_bound_is_valid_and_not_far_above_the_exact_bias(kernel):
    x, treated, variance = design(60, 2, 1)
    found = fit(x, treated, variance, M=3, kernel=kernel)
    used = found.estimator_weights != 0
    member = convex.smooth_surface(x[used], treated[used], 3)
    exact = convex.highest_bias(member, found.estimator_weights[used])
    assert exact <= found.max_bias < 2 * exact
