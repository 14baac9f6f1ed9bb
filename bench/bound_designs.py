"""Designs on which rules for `M` are compared: sharp, with the cutoff at 0.

No data file is read. A design calibrated to a published data set is the few numbers in `FITTED`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.interpolate import CubicSpline


class Design(NamedTuple):
    n: int
    score: Callable  # (rng, n) -> x
    below: Callable  # the mean on each side, as a function of x
    above: Callable
    outcome: Callable  # (rng, x, mean) -> y

    @property
    def effect(self):
        return float(self.above(0.0) - self.below(0.0))

    def mean(self, x):
        return np.where(x < 0, self.below(np.minimum(x, 0)), self.above(np.maximum(x, 0)))

    def draw(self, rng):
        x = self.score(rng, self.n)
        return self.outcome(rng, x, self.mean(x)), x


# Designs calibrated to real data. On each side, the mean is a cubic spline in the distance from
# the cutoff, with knots at quantiles and a penalty on the third derivative chosen by GCV. (The
# usual penalty on the second would force f'' = 0 at the cutoff, which flatters every rule.)

SCORE_P = [0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.995, 1]
ERROR_P = [0, 0.002, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.99, 0.998, 1]


class Side(NamedTuple):
    distance: list  # quantiles of |x| at SCORE_P
    knots: list
    mean: list  # at the knots
    ends: list  # second derivative at the first and last knot
    sd: list | None  # at the knots; None for a binary outcome


class Fitted(NamedTuple):
    share_above: float
    step: float  # spacing of a discrete score, or 0
    below: Side
    above: Side
    errors: list | None  # quantiles of the standardised residuals at ERROR_P


# fmt: off
FITTED = {
    "house": Fitted(0.582, 0,
        Side([0.0308, 1.19, 2.33, 4.63, 9.46, 16.7, 24.8, 33, 44.5, 56.2, 80, 100, 100, 100],
             [0, 4.447, 11.44, 21.22, 34.74, 51.35, 100],
             [46.1347, 43.6044, 40.4078, 37.2235, 33.7084, 21.4571, 27.9145], [0.0208, 0.0553],
             [10.4, 10.5, 10.1, 11.6, 12.2, 15.3, 20.4]),
        Side([0.0113, 1.43, 3.08, 6.09, 12.6, 23.7, 35.2, 48.6, 75.1, 100, 100, 100, 100, 100],
             [0, 5.201, 13.7, 27.05, 44.27, 69.7, 100],
             [53.4484, 55.7509, 59.3269, 64.6156, 71.3911, 81.1365, 87.6228], [-0.0034, -0.00924],
             [11.7, 12.1, 11.7, 14.6, 14.5, 13.9, 16.7]),
        [-5.07, -4.58, -3.45, -1.58, -0.875, -0.566, -0.282, -0.0433, 0.205, 0.557, 0.978, 2.35,
         3.26, 3.9, 5.73]),
    "head_start": Fitted(0.095, 0,
        Side([0.00937, 1.64, 4.31, 8.12, 15.3, 23.6, 29.9, 35.5, 40.9, 44.5, 46.8, 49.3, 52.2, 57],
             [0, 8.107, 18.67, 28.01, 37.42, 44.5, 57.03],
             [3.32005, 2.89182, 2.42095, 2.08624, 1.82698, 1.68319, 1.53722], [0.000881, 0.000882],
             [6.75, 6.16, 6.99, 6.65, 3.83, 3.27, 4.95]),
        Side([0, 0.162, 0.469, 1.04, 2.16, 3.56, 5.23, 7.34, 11.5, 14.6, 17.5, 19.5, 21.7, 22.4],
             [0, 1.035, 2.668, 4.582, 8.146, 14.47, 22.37],
             [1.46845, 1.73858, 2.11239, 2.46808, 2.89416, 2.89283, 1.53099], [-0.0242, -0.0242],
             [2.13, 3.03, 4.85, 4.37, 5.62, 4.14, 3.77]),
        [-0.691, -0.672, -0.617, -0.546, -0.481, -0.445, -0.348, -0.327, -0.314, 0.318, 0.786, 1.74,
         3.17, 8.99, 20]),
    "uk_school": Fitted(0.882, 1,
        Side([1, 1, 1, 1, 2, 3, 4, 5, 7, 9, 10, 11, 12, 12],
             [0, 1, 2, 4, 6, 9, 12],
             [8.7506, 8.73247, 8.70842, 8.64255, 8.55297, 8.37416, 8.14205], [-0.00593, -0.00592],
             [1.08, 1.08, 1.01, 1.05, 1.11, 1.18, 1.22]),
        Side([0, 0, 2, 3, 6, 9, 11.5, 14, 16, 17, 18, 18, 18, 18],
             [0, 3, 7, 10, 14, 16, 18],
             [8.80705, 8.85905, 8.93621, 9.00392, 9.09422, 9.12626, 9.14307], [0.000353, -0.00422],
             [0.988, 0.998, 1.03, 1.09, 1.11, 1.12, 1.17]),
        [-10.6, -5.16, -3.37, -2.09, -1.23, -0.699, -0.19, 0.161, 0.439, 0.749, 1.03, 1.47, 1.93,
         2.65, 4.36]),
    "benefits": Fitted(0.489, 1,
        Side([1, 1, 3, 5, 9, 16, 23, 30.1, 38, 43, 46, 47, 48, 48],
             [0, 5, 11, 20, 32, 42, 48],
             [13.7659, 14.3366, 14.8188, 15.1274, 14.7647, 13.7864, 12.9044], [-0.00614, -0.00615],
             [45.3, 37.6, 35.8, 43.8, 39.6, 35, 30.9]),
        Side([0, 0, 1, 3, 7, 12, 19, 26, 35, 42, 45, 46, 47, 47],
             [0, 3, 9, 16, 28, 41, 47],
             [28.5936, 27.8207, 29.1064, 32.0924, 28.57, 26.5588, 32.2407], [0.119, 0.151],
             [82.3, 73.4, 71.6, 81.7, 70.6, 61.4, 66.6]),
        [-0.41, -0.403, -0.399, -0.393, -0.375, -0.348, -0.309, -0.253, -0.169, -0.0259, 0.271,
         2.25, 5.49, 10.4, 13.1]),
    "meyersson": Fitted(0.120, 0,
        Side([0.0982, 1.95, 3.94, 7.93, 15.1, 26.5, 35, 42.3, 49.7, 53.8, 58.3, 64, 83.3, 100],
             [0, 7.922, 18.88, 32.39, 45.22, 53.83, 100],
             [12.1721, 14.7863, 17.1939, 18.1791, 17.2746, 16.0252, 6.23676], [-0.0115, -0.00103],
             [8.63, 9.5, 9.46, 9.12, 9.68, 9.88, 9.35]),
        Side([0.0509, 0.333, 0.555, 1.13, 2.62, 5.09, 7.79, 10.8, 15.5, 20.7, 26.7, 45.4, 55.9,
              99.1],
             [0, 1.114, 3.269, 6.679, 11.83, 20.66, 99.05],
             [16.1082, 15.8527, 15.3682, 14.6274, 13.5676, 11.9196, 6.58015], [0.00272, 0.00272],
             [10.7, 9.06, 9.71, 8.85, 8.8, 7.38, 5.37]),
        [-1.9, -1.83, -1.68, -1.56, -1.21, -0.955, -0.503, -0.0428, 0.375, 0.832, 1.33, 1.96, 2.49,
         3.47, 3.65]),
    "tuition": Fitted(0.667, 0,
        Side([0.01, 0.33, 0.8, 1.74, 3.46, 6.11, 8.99, 12.1, 16.5, 20.5, 23.4, 27.6, 32.2, 43.5],
             [0, 1.737, 4.27, 8, 13.43, 20.48, 43.48],
             [0.480879, 0.501305, 0.539686, 0.497459, 0.52746, 0.527512, 0.562203],
             [0.00701, -0.00355],
             None),
        Side([3.05e-07, 0.75, 1.86, 3.6, 7.22, 12.8, 19.2, 26, 33, 39.6, 44.7, 48.8, 52.9, 56.2],
             [0, 3.6, 8.94, 17.05, 28.34, 39.57, 56.23],
             [0.760196, 0.769508, 0.763221, 0.72869, 0.7158, 0.724763, 0.950899],
             [-0.00088, 0.00364],
             None),
        None),
    "ada_score": Fitted(0.584, 0,
        Side([0.0125, 0.591, 1.24, 2.46, 4.64, 7.67, 11.3, 14.8, 19.3, 23.6, 28.2, 50, 50, 50],
             [0, 2.351, 5.512, 9.69, 15.59, 22.33, 50],
             [31.4237, 31.0027, 27.1435, 21.5392, 20.6798, 19.8858, 18.824], [-0.471, 0.237],
             [27.4, 27.9, 26.2, 24.1, 22.7, 21.4, 20.8]),
        Side([0.0183, 0.705, 1.69, 3.17, 6.78, 12.6, 18.3, 25.2, 50, 50, 50, 50, 50, 50],
             [0, 2.578, 6.666, 12.77, 20.6, 29.79, 50],
             [60.9977, 53.4182, 60.0746, 60.3416, 63.7061, 64.8116, 32.7726], [19.7, -0.603],
             [29.7, 28.2, 26.9, 26.7, 26.3, 28.5, 28.5]),
        [-3.13, -2.55, -2.09, -1.89, -1.26, -0.852, -0.483, 0.00274, 0.464, 0.879, 1.3, 1.8, 2.26,
         2.69, 3.35]),
}
# fmt: on


def calibrated(name, n):
    fit = FITTED[name]
    below, above = (
        CubicSpline(s.knots, s.mean, bc_type=((2, s.ends[0]), (2, s.ends[1])))
        for s in (fit.below, fit.above)
    )

    def distance(side, u):
        d, first = np.interp(u, SCORE_P, side.distance), side.distance[0]
        return first + fit.step * np.round((d - first) / fit.step) if fit.step else d

    def score(rng, n):
        u, right = rng.random(n), rng.random(n) < fit.share_above
        return np.where(right, distance(fit.above, u), -distance(fit.below, u))

    def outcome(rng, x, mean):
        u = rng.random(x.size)
        if fit.errors is None:
            return (u < mean).astype(float)
        error = np.interp(u, ERROR_P, fit.errors) - np.trapezoid(fit.errors, ERROR_P)
        left, right = (np.interp(abs(x), s.knots, s.sd) for s in (fit.below, fit.above))
        return mean + np.where(x < 0, left, right) * error

    return Design(n, score, lambda x: below(-x), above, outcome)


# Designs from the literature, and a few with heavy-tailed or discrete scores.


def normal(sd):
    return lambda rng, x, mean: mean + rng.normal(0, sd, x.size)


def uniform(rng, n):
    return rng.uniform(-1, 1, n)


def polynomial(n, below, above):
    """The score and noise of Imbens and Kalyanaraman (2012) and Calonico et al. (2014)."""

    def score(rng, n):
        return 2 * rng.beta(2, 4, n) - 1

    return Design(
        n, score, lambda x: polyval(x, below), lambda x: polyval(x, above), normal(0.1295)
    )


def kinked(n, M, knots, sd=0.5, score=uniform):
    """After Armstrong and Kolesár (2020): f'' is ±M and flips at each knot. The mean is odd, so
    the biases of the two sides add."""

    def f(x):
        bends = sum((-1) ** j * np.maximum(x - k, 0) ** 2 for j, k in enumerate(knots))
        return M / 2 * (x**2 - 2 * bends)

    return Design(n, score, lambda x: -f(-x), f, normal(sd))


def shifted(n, score, f, sd):
    return Design(n, score, f, lambda x: f(x) + 0.3, normal(sd))


LEE = [0.48, 1.27, 7.18, 20.21, 21.54, 7.33], [0.52, 0.84, -3.00, 7.99, -9.01, 3.56]
LUDWIG_MILLER = [3.71, 2.30, 3.28, 1.45, 0.23, 0.03], [0.26, 18.49, -54.81, 74.30, -45.02, 9.83]

# The near rule's constants were chosen on these.
TUNED_ON = {
    "IK Lee": polynomial(500, *LEE),
    "Ludwig-Miller polynomial": polynomial(500, *LUDWIG_MILLER),
    "IK quadratic": polynomial(500, [0, 0, 3], [0, 0, 4]),
    "Pure noise": shifted(500, uniform, lambda x: 0 * x, 1),
    "Curvature that flips": kinked(1000, 6, [0.25]),
    "Lognormal score": shifted(
        5000, lambda rng, n: rng.lognormal(0, 1, n) - 1, lambda x: np.log(x + 1.1), 0.5
    ),
    "House elections": calibrated("house", 6558),  # Lee (2008)
    "Head Start": calibrated("head_start", 3103),  # Ludwig and Miller (2007)
    "Turkish mayors": calibrated("meyersson", 2629),  # Meyersson (2014)
    "School leaving age": calibrated("uk_school", 20000),  # Oreopoulos (2006)
    "Unemployment benefits": calibrated("benefits", 9734),  # Lalive (2008)
    "Tuition aid": calibrated("tuition", 20000),  # Londoño-Vélez et al. (2020)
}

# The mean bends beside the cutoff, and no rule is expected to cover.
HOOKS = {
    "Hidden bend": Design(
        500,
        uniform,
        lambda x: 0.5 - 50 * np.maximum(0.1 + x, 0) ** 2,
        lambda x: 50 * np.maximum(0.1 - x, 0) ** 2 - 0.5,
        normal(0.5),
    ),
    "Voting scores": calibrated("ada_score", 7136),  # Lee, Moretti and Butler (2004)
}
