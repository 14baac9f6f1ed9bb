"""`snooping_cv` against the continuous process, by routes that share no code with it."""

import math

import numpy as np
import pytest
from scipy import linalg, optimize, stats

import jaxrd
from jaxrd._data.kernel_option import read_kernel
from jaxrd._methods.supremum.equivalent_kernel import path_law
from jaxrd._methods.supremum.path_plan import describe_process, plan_path

RATIOS = np.array([[2.0], [10.0], [100.0]])
ALPHAS = np.array([0.1, 0.05, 0.01])

# The project's reference figures, by ratio and level: two-sided, then one-sided. The uniform
# kernel's solve an eigenproblem. The others are a million draws on 250 bandwidths.
REFERENCE = {
    ("uniform", 0, True): (
        [2.2217, 2.5249, 3.1183, 2.5652, 2.8499, 3.4103, 2.7983, 3.067, 3.5996],
        [1.8726, 2.2217, 2.8777, 2.239, 2.5653, 3.1826, 2.4936, 2.7991, 3.3826],
    ),
    ("triangular", 0, True): (
        [1.836, 2.146, 2.755, 2.092, 2.389, 2.974, 2.3, 2.583, 3.144],
        [1.477, 1.836, 2.508, 1.749, 2.092, 2.737, 1.976, 2.3, 2.914],
    ),
    ("triangular", 1, True): (
        [1.875, 2.183, 2.789, 2.155, 2.449, 3.027, 2.371, 2.651, 3.207],
        [1.518, 1.875, 2.544, 1.817, 2.155, 2.793, 2.053, 2.372, 2.981],
    ),
    ("epanechnikov", 1, True): (
        [1.915, 2.222, 2.825, 2.215, 2.506, 3.078, 2.437, 2.712, 3.263],
        [1.56, 1.915, 2.582, 1.88, 2.215, 2.847, 2.123, 2.437, 3.038],
    ),
    ("triangular", 2, False): (
        [1.881, 2.189, 2.795, 2.164, 2.458, 3.034, 2.379, 2.659, 3.215],
        [1.524, 1.881, 2.55, 1.825, 2.164, 2.799, 2.061, 2.38, 2.988],
    ),
}
REFERENCE_ERRORS = np.array([0.0014, 0.0018, 0.0033])  # by level

PROFILES = {
    "triangular": lambda u: 1 - u,
    "epanechnikov": lambda u: 1 - u**2,
    "uniform": lambda u: 1 + 0 * u,
    "stepped": lambda u: (1 - u / 2) * np.where(u < 0.4, 2.0, 1.0),
}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def rule(*breaks):
    """Gauss-Legendre nodes and weights between consecutive breaks."""
    breaks = np.unique(breaks)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (NODES + 1)[None]).ravel(), (half * WEIGHTS[None]).ravel()


def oracle_correlation(name, order, inside, h, other):
    """The correlation of two weighted least squares fits on a design dense enough to be exact."""
    profile = PROFILES[name]
    ends = np.outer([-1, -0.4, 0, 0.4, 1], [h, other]).ravel()
    x, w = rule(*np.maximum(ends, -inside))

    def weights(bandwidth):
        u = x / bandwidth
        root = np.sqrt(w * np.where(np.abs(u) < 1, profile(np.abs(u)), 0))
        fit = np.linalg.pinv(root[:, None] * np.vander(u, order + 1, increasing=True))[0]
        scaled = fit * root / np.sqrt(w)
        return scaled / np.linalg.norm(scaled)

    return weights(h) @ weights(other)


def design(name, order, inside):
    return describe_process(
        read_kernel(PROFILES[name] if name == "stepped" else name), order, inside
    )


@pytest.mark.parametrize("sides", [2, 1])
@pytest.mark.parametrize(("kernel", "order", "boundary"), REFERENCE)
def test_reference_figures(kernel, order, boundary, sides):
    found = jaxrd.snooping_cv(
        RATIOS,
        alpha=ALPHAS,
        kernel=kernel,
        order=order,
        boundary=boundary,
        sides=sides,
        grid=254,
        draws=40_000,
    )
    expected = np.reshape(REFERENCE[kernel, order, boundary][2 - sides], (3, 3))
    # Both are simulated, and the reference is rounded.
    error = np.hypot(found.mc_error, REFERENCE_ERRORS)
    assert (np.abs(found.value - expected) < (1e-4 if kernel == "uniform" else 3.5 * error)).all()


@pytest.mark.parametrize(
    ("name", "order", "inside"),
    [
        ("triangular", 0, 0.0),
        ("triangular", 5, 0.0),
        ("triangular", 1, 0.3),
        ("epanechnikov", 4, 2.5),
        ("epanechnikov", 3, math.inf),
        ("uniform", 5, 2.5),
        ("stepped", 2, 2.5),
    ],
)
def test_correlation_is_that_of_least_squares(name, order, inside):
    log_h = np.array([0.0, 0.01, 0.1, 0.5, 0.9, 1.0, 1.5, 3.0, 7.0, 13.8])
    found, _ = path_law(design(name, order, inside), log_h)
    h = np.exp(log_h)
    expected = [[oracle_correlation(name, order, inside, a, b) for a in h] for b in h]
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("start", [1.0, 4.0, 9.0])  # both left jumps in the data, one, or neither
def test_bridge_variance_is_the_slope_of_the_variogram(start):
    step = 1e-6
    _, bridge = path_law(design("stepped", 2, 2.5), math.log(start) + step * np.arange(10))
    expected = 2 * (1 - oracle_correlation("stepped", 2, 2.5, start, start * math.exp(step)))
    np.testing.assert_allclose(bridge[1], expected, rtol=1e-3)


@pytest.mark.parametrize("order", range(6))
def test_uniform_correlation_is_the_root_of_the_ratio_except_near_a_boundary(order):
    for boundary, inside in [(True, 0.0), (False, math.inf), (2.5, 2.5)]:
        correlation = oracle_correlation("uniform", order, inside, 1.0, 10.0)
        assert (abs(correlation - 10**-0.5) < 1e-9) == (boundary != 2.5)
        found = jaxrd.snooping_cv(10, kernel="uniform", order=order, boundary=boundary)
        equivalent = jaxrd.snooping_cv(correlation**-2, kernel="uniform", order=0)
        assert found.value == pytest.approx(equivalent.value, abs=1e-6)


def survival(level, duration, sides, cells=1500):
    """The Ornstein-Uhlenbeck survival probability, by finite differences and eigenfunctions."""
    x, step = np.linspace(-level if sides == 2 else -7, level, cells + 1, retstep=True)
    x = x[1:-1]
    rates, modes = linalg.eigh_tridiagonal(
        1 / step**2 + x**2 / 8 - 1 / 4,
        np.full(len(x) - 1, -0.5 / step**2),
        select="v",
        select_range=(-1, 15 / duration),
    )
    return step * (np.sqrt(stats.norm.pdf(x)) @ modes) ** 2 @ np.exp(-rates * duration)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(("ratio", "alpha"), [(1.05, 0.05), (7, 0.9), (1e6, 0.05)])
def test_exact_value_solves_the_eigenproblem(ratio, alpha, sides):
    found = jaxrd.snooping_cv(ratio, kernel="uniform", alpha=alpha, sides=sides)
    assert survival(found.value, math.log(ratio), sides) == pytest.approx(1 - alpha, abs=5e-5)
    naive = survival(stats.norm.isf(alpha / sides), math.log(ratio), sides)
    assert found.naive_coverage == pytest.approx(naive, abs=5e-5)
    assert found.mc_error == 0


def test_exact_value_in_the_limits():
    # Over a short time the path is Brownian, and its maximum has mean sqrt(2 t / pi).
    short = jaxrd.snooping_cv(1 + 1e-8, kernel="uniform").value - stats.norm.isf(0.025)
    assert short == pytest.approx(math.sqrt(2e-8 / math.pi), rel=2e-3)
    # Pickands' tail, with its next term: 2 φ(c) (T (c - 1/c) / 2 + 2 / c).
    c = jaxrd.snooping_cv(100, kernel="uniform", alpha=1e-40).value
    tail = 2 * stats.norm.pdf(c) * (math.log(100) * (c - 1 / c) / 2 + 2 / c)
    assert tail / 1e-40 == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("ratio", "order", "boundary", "sides"), [(10, 1, True, 2), (3, 3, 1.5, 1), (1e6, 5, True, 2)]
)
def test_forced_simulation_agrees_with_the_exact_value(ratio, order, boundary, sides):
    options = {"kernel": "uniform", "order": order, "boundary": boundary, "sides": sides}
    options["alpha"] = [0.5, 0.05]
    exact = jaxrd.snooping_cv(ratio, **options)
    found = jaxrd.snooping_cv(ratio, method="simulate", **options)
    assert (found.mc_error > 0).all()
    assert (np.abs(found.value - exact.value) < 3 * found.mc_error).all()
    np.testing.assert_allclose(found.naive_coverage, exact.naive_coverage, atol=0.0035)


@pytest.mark.parametrize("sides", [1, 2])
def test_a_kernel_that_jumps_inside_its_support_is_corrected_too(sides):
    """It is the uniform kernel in disguise, so excursions under bridges have an exact check."""
    options = {"ratio": [[1.001], [1.5], [10]], "alpha": [0.3, 0.05, 1e-6], "sides": sides}
    found = jaxrd.snooping_cv(kernel=lambda u: u < 0.6, draws=150_000, **options)
    exact = jaxrd.snooping_cv(kernel="uniform", **options)
    assert (np.abs(found.value - exact.value) < 3.5 * found.mc_error).all()
    np.testing.assert_allclose(found.naive_coverage, exact.naive_coverage, atol=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"sides": 1},
        {"kernel": "epanechnikov", "order": 2, "boundary": 1.5},
        {"kernel": np.cos, "boundary": False},
    ],
)
def test_excursions_agree_with_plain_draws(options):
    options = {"ratio": [[1.2], [5]], "alpha": [0.3, 0.05], **options}
    found = jaxrd.snooping_cv(**options, draws=60_000)
    plain = jaxrd.snooping_cv(**options, method="simulate", draws=100_000)
    assert (
        np.abs(found.value - plain.value) < 3.5 * np.hypot(found.mc_error, plain.mc_error)
    ).all()
    np.testing.assert_allclose(found.naive_coverage, plain.naive_coverage, atol=0.012)


@pytest.mark.parametrize("alpha", [1e-6, 1e-100])
def test_a_high_level_nears_rices_bound_for_the_continuous_process(alpha):
    """The bound has no grid in it, and is tight to a percent or two of alpha at such levels."""
    step = 1e-5
    speed = math.sqrt(2 - 2 * stationary_correlation("triangular", 1, np.array([step]))[0]) / step

    def bound(c):
        return 2 * stats.norm.sf(c) + speed * math.log(100) * math.exp(-c * c / 2) / math.pi

    highest = optimize.brentq(lambda c: bound(c) / alpha - 1, 3, 25)
    found = jaxrd.snooping_cv(100, alpha=alpha)
    assert found.mc_error <= 0.001
    # The path's slope is rough, so runs cluster a little and the truth is below the bound.
    assert 0 < highest - found.value < 0.25 / highest**2 + 0.002


@pytest.mark.parametrize("kernel", ["triangular", pytest.param(np.cos, marks=pytest.mark.slow)])
def test_the_grid_keeps_its_promise_at_a_high_level(kernel):
    options = {
        "kernel": kernel,
        "alpha": 1e-6,
        "draws": 30_000 if kernel == "triangular" else 300_000,
    }
    found, finer = jaxrd.snooping_cv(2, **options), jaxrd.snooping_cv(2, grid=256, **options)
    assert abs(finer.value - found.value) < 0.002 + 2 * math.hypot(found.mc_error, finer.mc_error)


def stationary_correlation(name, order, lags):
    """The closed form for a polynomial kernel at a boundary."""
    u, w = rule(0.0, 1.0)
    basis = np.vander(u, order + 1, increasing=True)
    row = np.linalg.inv(basis.T @ (basis * (w * PROFILES[name](u))[:, None]))[0]

    def equivalent(u):
        return PROFILES[name](u) * np.polynomial.polynomial.polyval(u, row)

    r = np.exp(-lags)
    return (
        np.sqrt(r) * (equivalent(np.outer(r, u)) @ (w * equivalent(u))) / (w @ equivalent(u) ** 2)
    )


@pytest.mark.parametrize(
    ("name", "order", "ratio"), [("triangular", 1, 100.0), ("epanechnikov", 5, 1e6)]
)
@pytest.mark.slow
def test_grid_and_rank_errors_are_below_the_promise(name, order, ratio):
    """Draw paths on a far finer grid, and see how much of their maximum the plan would lose."""
    process, estimate = plan_path(design(name, order, 0.0), np.array([ratio]), None, 3.0)
    factor = process.factor if process.mixing is None else process.factor @ process.mixing
    factor = np.concatenate(factor).astype(float)
    refinement = 8
    cells = refinement * (len(factor) - 1)
    step = math.log(ratio) / cells
    # A stationary process on a long circle is a Fourier series with independent coefficients.
    period = 2 ** math.ceil(math.log2(cells + 13 / step))
    lags = step * np.arange(period)
    circular = sum(stationary_correlation(name, order, t) for t in (lags, step * period - lags))
    amplitude = np.sqrt(np.fft.fft(circular).real.clip(0) / period)
    noise = np.random.default_rng(0).standard_normal((300, 2 * period)).view(complex)
    paths = np.fft.fft(noise * amplitude[None])[:, : cells + 1]
    paths = np.concatenate([paths.real, paths.imag])

    expected = stationary_correlation(name, order, lags[: cells + 1 : refinement])
    np.testing.assert_allclose(factor @ factor.T, linalg.toeplitz(expected), atol=3e-5)
    # The noise that drives the plan is the path's leading principal components, standardised.
    variances, vectors = np.linalg.eigh(linalg.toeplitz(expected))
    variances, vectors = variances[::-1][: factor.shape[1]], vectors[:, ::-1][:, : factor.shape[1]]
    scale = np.sign((vectors * factor).sum(0)) / np.sqrt(variances)
    simulated = paths[:, ::refinement] @ (vectors * scale[None]) @ factor.T
    fine, coarse = np.abs(paths).max(1), np.abs(simulated).max(1)
    loss = (fine - coarse)[fine + coarse > np.median(fine + coarse)]
    # The loss falls as the step to the power 1.5, so the finer grid keeps a little of it.
    mean = loss.mean() / (1 - refinement**-1.5)
    assert 0 < mean + 3 * stats.sem(loss) < 0.002
    assert mean - 3 * stats.sem(loss) < estimate < 0.002
