"""A plain dense implementation of the methods, written for clarity and sharing no code with jaxrd.

`x` is centred at the cutoff, and rows at or above 0 are treated.
"""

import math

import numpy as np
from scipy import optimize, stats

KERNELS = {
    "triangular": lambda u: 1 - u,
    "uniform": lambda u: np.ones_like(u),
    "epanechnikov": lambda u: 1 - u * u,
}


def cv(b, alpha):
    def excess_coverage(t):
        return stats.norm.sf(t) + stats.norm.sf(t + 2 * b) - alpha

    return b + optimize.brentq(excess_coverage, -10, 10, xtol=1e-14)


def kernel_mass(x, h, kernel):
    u = np.abs(x) / np.where(x < 0, *np.broadcast_to(h, 2))
    return np.where(u <= 1, KERNELS.get(kernel, kernel)(np.minimum(u, 1)), 0)


def regression(x, mass, order, covariates=None, jump=True):
    """The weights of the jump (or of the level at 0), the design, and its pseudo-inverse."""
    blocks, target = [], []
    for sign, side in [(-1, x < 0), (1, x >= 0)] if jump else [(1, np.isfinite(x))]:
        low, high = x[side & (mass > 0)].min(), x[side & (mass > 0)].max()
        half = (high - low) / 2 or 1.0
        position = np.where(side & (mass > 0), (x - low) / half - 1, 0)
        blocks.append(side[:, None] * np.polynomial.legendre.legvander(position, order))
        target += list(sign * np.polynomial.legendre.legvander(-low / half - 1, order)[0])
    if covariates is not None:
        blocks.append(covariates)
        target += [0] * covariates.shape[1]
    design, root = np.hstack(blocks), np.sqrt(mass)
    inverse = np.linalg.pinv(root[:, None] * design) * root
    return np.array(target) @ inverse * (mass > 0), design, inverse


def holder_integral(a, x, order, points=200_001):
    """The Hölder bias of any weights, by the midpoint rule."""
    total = 0.0
    for distance in (x[a != 0], -x[a != 0]):
        if distance.max() > 0:
            edges = np.union1d(np.linspace(0, distance.max(), points // 50), distance[distance > 0])
            gaps = distance - ((edges[1:] + edges[:-1]) / 2)[:, None]
            total += np.abs(np.where(gaps > 0, gaps**order, 0) @ a[a != 0]) @ np.diff(edges)
    return total / math.factorial(order)


def unit_bias(a, x, order, smoothness):
    terms = a * x ** (order + 1) / math.factorial(order + 1)
    if smoothness == "taylor":
        return np.abs(terms).sum()
    return abs(terms[x < 0].sum()) + abs(terms[x >= 0].sum())


def neighbor_residuals(x, y, omega, used, neighbors, sides=True):
    residuals = np.zeros(len(x))
    for i in np.flatnonzero(used):
        others = used & (np.arange(len(x)) != i) & (((x >= 0) == (x[i] >= 0)) | (not sides))
        distance = np.abs(x - x[i])
        radius = np.sort(distance[others])[:neighbors][-1]
        near = others & (distance <= radius * (1 + 1e-9))
        total = omega[near].sum()
        mean = omega[near] @ y[near] / total
        residuals[i] = math.sqrt(total / (total + omega[i])) * (y[i] - mean)
    return residuals


def analyse(
    y,
    x,
    *,
    M,
    h,
    kernel="triangular",
    order=1,
    smoothness="holder",
    se="nn",
    neighbors=3,
    alpha=0.05,
    treatment=None,
    covariates=None,
    weights=None,
    cluster=None,
    sigma2=None,
):
    omega = np.ones(len(x)) if weights is None else weights
    mass = kernel_mass(x, h, kernel) * omega
    a, design, inverse = regression(x, mass, order, covariates)
    first_stage = 1.0 if treatment is None else a @ treatment
    estimate = a @ y / first_stage
    if treatment is not None:
        y, M = (
            (y - estimate * treatment) / first_stage,
            (M[0] + abs(estimate) * M[1]) / abs(first_stage),
        )
        if sigma2 is not None:
            mix = np.array([1, -estimate]) / first_stage
            sigma2 = sigma2 @ mix @ mix
    coefficients = inverse @ y
    if se == "nn":
        net = y if covariates is None else y - covariates @ coefficients[2 * order + 2 :]
        residuals = neighbor_residuals(x, net, omega, mass > 0, neighbors)
    else:
        residuals = y - design @ coefficients if se == "ehw" else np.sqrt(sigma2)
    scores = a * residuals
    scores = scores if cluster is None else np.bincount(cluster, scores)
    std_error = np.linalg.norm(scores)
    max_bias = M * unit_bias(a, x, order, smoothness)
    half = std_error * cv(max_bias / std_error, alpha)
    flat_mass = kernel_mass(x, h, "uniform") * omega
    flat = regression(x, flat_mass, order, covariates)[0]
    b, t = max_bias / std_error, abs(estimate) / std_error
    return {
        "estimate": estimate,
        "std_error": std_error,
        "max_bias": max_bias,
        "ci_lower": estimate - half,
        "ci_upper": estimate + half,
        "ci_lower_onesided": estimate - max_bias - std_error * stats.norm.isf(alpha),
        "p_value": stats.norm.cdf(b - t) + stats.norm.cdf(-b - t),
        "n_left": np.count_nonzero(mass[x < 0]),
        "n_right": np.count_nonzero(mass[x >= 0]),
        "leverage": np.max((a / omega) ** 2) / np.sum(a * a / omega),
        "effective_n": flat_mass.sum() * np.sum(flat**2 / omega) / np.sum(a * a / omega),
        "estimator_weights": a,
    }, scores


def fit(*args, **kwargs):
    """The fields of a `Fit`."""
    return analyse(*args, **kwargs)[0]


def scores(*args, **kwargs):
    """Each row's or cluster's estimated contribution to the error."""
    return analyse(*args, **kwargs)[1]


def loss(bias, variance, kind, alpha=0.05, beta=0.8):
    sd = math.sqrt(variance)
    if kind == "mse":
        return bias**2 + variance
    if kind == "flci":
        return 2 * sd * cv(bias / sd, alpha)
    return 2 * bias + sd * (stats.norm.isf(alpha) + stats.norm.ppf(beta))


def criterion(
    x,
    sigma2,
    h,
    M,
    kind="mse",
    kernel="triangular",
    order=1,
    smoothness="holder",
    weights=1.0,
    cluster=None,
    rho=0.0,
):
    mass = kernel_mass(x, h, kernel) * weights
    if min(len(np.unique(x[side & (mass > 0)])) for side in (x < 0, x >= 0)) <= order:
        return math.inf
    a = regression(x, mass, order)[0]
    variance = np.sum(a * a * sigma2)
    if cluster is not None:
        variance += rho * (np.sum(np.bincount(cluster, a) ** 2) - a @ a)
    return loss(M * unit_bias(a, x, order, smoothness), variance, kind)


def bandwidths_to_try(x, points=150):
    """Every support point, and a log grid between the nearest and the farthest."""
    support = np.unique(np.abs(x[x != 0]))
    return np.union1d(support, np.geomspace(support[0], support[-1], points))


def rule_of_thumb(y, x, order, weights=None):
    bounds = []
    for side in (x < 0, x >= 0):
        w = None if weights is None else np.sqrt(weights[side])
        derivative = np.polynomial.Polynomial.fit(x[side], y[side], order + 3, w=w).deriv(order + 1)
        bounds.append(np.abs(derivative(np.linspace(x[side].min(), x[side].max(), 100_001))).max())
    return max(bounds)


def pilot_residuals(y, x):
    """Residuals of the local linear fit at the Imbens-Kalyanaraman bandwidth, and its window."""
    n, sides, distance = len(x), (x < 0, x >= 0), np.abs(x)
    smallest = max(max(np.unique(distance[s])[2], np.sort(distance[s])[3]) for s in sides)
    h1 = 1.84 * x.std(ddof=1) * n**-0.2
    density = np.mean(distance <= h1) / (2 * h1)
    variances = [y[s & (distance <= max(h1, smallest))].var(ddof=1) for s in sides]
    third = 6 * np.linalg.lstsq(np.c_[x >= 0, np.vander(x, 4, increasing=True)], y)[0][-1]
    second, penalty = [], 0
    for side, variance in zip(sides, variances, strict=True):
        h2 = (7200 * variance / (density * third**2 * side.sum())) ** (1 / 7)
        near = side & (distance <= h2)
        second.append(2 * np.polyfit(x[near], y[near], 2)[0])
        penalty += 2160 * variance / (near.sum() * h2**4)
    h = (480 * sum(variances) / (density * n * ((second[1] - second[0]) ** 2 + penalty))) ** 0.2
    mass = kernel_mass(x, max(h, smallest), "triangular")
    _, design, inverse = regression(x, mass, 1)
    return y - design @ (inverse @ y), mass > 0


def pilot_variances(y, x):
    residuals, inside = pilot_residuals(y, x)
    return np.where(x < 0, *(np.mean(residuals[inside & s] ** 2) for s in (x < 0, x >= 0)))
