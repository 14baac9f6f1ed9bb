"""The chosen bandwidth against brute force on a dense oracle."""

import itertools

import numpy as np
import pytest

import jaxrd
from tests import oracle
from tests.helpers import applied, assert_same, sample, without_advice


def scores(random, n=90):
    """Continuous, discrete, heavy-tailed, and in clumps with gaps between them."""
    yield random.uniform(-1, 1, n)
    yield random.integers(-12, 12, n) / 12
    yield random.choice([-1, 1], n) * random.lognormal(0, 1, n)
    yield random.choice([-1, -0.5, -0.05, 0.1, 0.6, 1], n) + random.normal(0, 0.02, n)


@pytest.mark.parametrize(
    ("kernel", "order", "smoothness", "kind"),
    [
        ("triangular", 1, "holder", "mse"),
        ("triangular", 0, "holder", "oci"),
        ("triangular", 3, "taylor", "mse"),
        ("epanechnikov", 1, "taylor", "flci"),
        ("epanechnikov", 5, "holder", "mse"),
        ("uniform", 1, "holder", "flci"),
        ("uniform", 2, "taylor", "oci"),
        (lambda u: np.exp(-u * u), 1, "holder", "mse"),
    ],
)
@pytest.mark.slow
def test_no_worse_than_brute_force(kernel, order, smoothness, kind):
    random = np.random.default_rng(order)
    options = {"kernel": kernel, "order": order, "smoothness": smoothness}
    for x in itertools.chain(scores(random), scores(random)):
        M, sigma2 = 10 ** random.uniform(-1, 2.5), random.uniform(0.2, 1, len(x))
        with without_advice():
            fit = jaxrd.honest(x, x, M=M, criterion=kind, sigma2=sigma2, **options)
        tried = [fit.h_left, *oracle.bandwidths_to_try(x, 60)]
        found, *others = (oracle.criterion(x, sigma2, h, M, kind, **options) for h in tried)
        assert found <= min(others) * (1 + 1e-8)


def test_finds_the_narrow_dip_where_a_clump_enters():
    for seed in range(12):
        random = np.random.default_rng(seed)
        x = random.choice([-1, -0.5, -0.05, 0.1, 0.6, 1], 200) + random.normal(0, 0.02, 200)
        M, sigma2 = 10 ** random.uniform(0.5, 2.5), np.ones(200)
        with without_advice():
            fit = jaxrd.honest(x, x, M=M, sigma2=sigma2)
        tried = [fit.h_left, *np.abs(x)]
        found, *others = (oracle.criterion(x, sigma2, h, M) for h in tried)
        assert found <= min(others) * (1 + 1e-8)


def test_a_window_of_a_ten_thousandth_of_the_range():
    y, x = sample()
    far = np.r_[-1e4, 1e4]
    options = {"M": 30, "sigma2": np.ones(602)}
    fit = jaxrd.honest(np.r_[y, 0, 0], np.r_[x, far], **options)
    assert_same(fit, jaxrd.honest(y, x, M=30, sigma2=np.ones(600)), 1e-6)
    assert fit.h_left < 1e-4 * np.ptp(far)


@pytest.mark.parametrize("kernel", ["triangular", "uniform"])
def test_two_bandwidths(kernel):
    y, x = sample(120, 3)
    sigma2 = np.where(x < 0, 0.05, 1.0)
    with without_advice():
        fit = jaxrd.honest(y, x, M=4, kernel=kernel, two_bandwidths=True, sigma2=sigma2)
    grid = np.sort(np.abs(x))[10::3]
    tried = [(fit.h_left, fit.h_right), *itertools.product(grid, grid)]
    tried += [
        (fit.h_left * a, fit.h_right * b) for a in (0.999, 1, 1.001) for b in (0.999, 1, 1.001)
    ]
    found, *others = (oracle.criterion(x, sigma2, h, 4, kernel=kernel) for h in tried)
    assert found <= min(others) * (1 + 1e-8)
    assert fit.h_left < fit.h_right


@pytest.mark.parametrize("kernel", ["triangular", "uniform", lambda u: (1 - u) ** 1.5])
def test_clusters_add_their_covariance_to_the_search(kernel):
    columns = applied(240)
    y, x, cluster = columns["y"], columns["x"], columns["cluster"]
    with without_advice():
        fit = jaxrd.honest(y, x, M=6, cluster=cluster, kernel=kernel)
    residuals, inside = oracle.pilot_residuals(y, x)
    pairs = (cluster[:, None] == cluster) & ~np.eye(len(x), dtype=bool) & inside & inside[:, None]
    options = {
        "kernel": kernel,
        "cluster": cluster,
        "rho": np.outer(residuals, residuals)[pairs].mean(),
    }
    sigma2 = oracle.pilot_variances(y, x)
    tried = [fit.h_left, *oracle.bandwidths_to_try(x, 30)]
    found, *others = (oracle.criterion(x, sigma2, h, 6, **options) for h in tried)
    assert found <= min(others) * (1 + 1e-8)
    assert found == pytest.approx(fit.max_bias**2 + fit.pilot_std_error**2)


@pytest.mark.filterwarnings("ignore:The standard error is unreliable")
def test_the_scale_of_the_weights_does_not_move_the_bandwidth():
    """It would under a pilot variance that is the plain mean of squared residuals."""
    columns = applied()
    y, x, weights = columns["y"], columns["x"], columns["weights"]
    names = ("h_left", "estimate", "std_error", "max_bias", "pilot_std_error", "M")
    assert_same(
        jaxrd.honest(y, x, weights=1000 * weights), jaxrd.honest(y, x, weights=weights), names=names
    )
    assert_same(jaxrd.honest(y, x, weights=np.full(len(x), 7)), jaxrd.honest(y, x), names=names)


@pytest.mark.parametrize(("order", "kind"), [(0, "mse"), (1, "flci"), (2, "oci")])
def test_optimal_weights_beat_the_local_polynomial_under_the_same_variances(order, kind):
    for decimals in (None, 1):
        y, x = sample(decimals=decimals)
        options = {"M": 3, "order": order, "smoothness": "taylor", "sigma2": 0.1 + x**2}
        with without_advice():
            best = jaxrd.honest(y, x, kernel="optimal", criterion=kind, **options)
        a = best.estimator_weights
        assert best.max_bias == pytest.approx(3 * oracle.unit_bias(a, x, order, "taylor"))
        assert (a[x < 0].sum(), a[x >= 0].sum(), a @ y) == pytest.approx((-1, 1, best.estimate))
        others = [
            oracle.criterion(x, options["sigma2"], h, 3, kind, order=order, smoothness="taylor")
            for h in np.geomspace(0.05, 2, 60)
        ]
        assert oracle.loss(best.max_bias, best.std_error**2, kind) <= min(others)
