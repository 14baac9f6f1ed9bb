"""Kwon and Kwon's (2020) adaptive lower limit: the largest of several of Theorem 3.1's limits.

Each member of the grid is honest over the class with constant `C`, and shortest over a smaller one.
"""

import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrd._methods.inference.critical_value import margin, upper_quantile
from jaxrd._methods.inference.linear_estimate import leverage
from jaxrd._methods.minimax.frontier import Goal, optimize
from jaxrd._methods.minimax.slope_weights import SlopeRows
from jaxrd._numerics.arithmetic import normal_density, normal_tail, safe_divide
from jaxrd._numerics.backend import NUMPY, backend_of
from jaxrd._numerics.factors import correlation, principal_factor
from jaxrd._numerics.types import Array, Floats, Truth, tree_map

MAX_GRID = 16
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59)
_LATTICE_POINTS = 4096
_NEWTON_STEPS = 5
_FEWEST_ROWS = 4096
_RATIO_TOLERANCE = 0.005
# The weights depend on the critical value and it on them. Coverage holds wherever this stops.
_Z_TOLERANCE, _MAX_ROUNDS = 1e-3, 20


class Member(NamedTuple):
    """One limit, or several along a first axis."""

    weights: Array
    highest_bias: Array  # of `weights @ y`, over the class with constant `C`
    bias_rate: Array  # the least bias over any class is minus its constant times this
    omega: Array  # the ordered modulus
    level: Array  # a row whose threshold is above this has no weight
    converged: Truth


def solve_member(rows: SlopeRows, C: Array, constant: Array, delta: Array) -> Member:
    """Equations 14 and 15, for the smaller class's `constant`."""
    xp = backend_of(rows.side)
    frontier = rows.frontier(C, constant)
    found, place = optimize(frontier, Goal(delta))
    level = (place.state + frontier.nearest).max()
    rate = xp.sums(abs(found.weights) * xp.stack([rows.rise, rows.fall]))[0].sum()
    highest = found.max_bias - found.offset
    return Member(found.weights.sum(0), highest, rate, found.modulus(delta), level, found.valid)


class NearestRows:
    """Solves for a member on as few of the nearest rows as are sure to hold its weights."""

    def __init__(self, rows: SlopeRows, solve: Callable[[SlopeRows, float, float], Member]) -> None:
        length = np.where(rows.side != 0, rows.rise + rows.fall, np.inf)
        self._order = np.argsort(length)
        self._rows, self._length = tree_map(lambda values: values[self._order], (rows, length))
        self._solve, self._count = solve, _FEWEST_ROWS

    def __call__(self, constant: float, delta: float) -> Member:
        count = self._count
        while True:
            member = self._solve(
                tree_map(operator.itemgetter(slice(count)), self._rows), constant, delta
            )
            # A row's threshold is at least the constant times its length.
            if count >= len(self._order) or (
                member.converged and member.level <= constant * self._length[count]
            ):
                break
            count *= 4
        weights = np.zeros(len(self._order))
        weights[self._order[:count]] = member.weights
        while count > _FEWEST_ROWS and not member.weights[count // 4 :].any():
            count //= 4
        self._count = count  # the next constant is usually near this one
        return member._replace(weights=weights)


def weighted_covariance(weights: Floats, variance: Floats) -> Floats:
    return (weights * variance) @ weights.T


def normal_lattice() -> Floats:
    """Evenly spread standard normal points, (MAX_GRID + 1, points), in opposite pairs."""
    from scipy.special import ndtri

    points = ndtri(np.sqrt(_PRIMES)[:, None] * (np.arange(_LATTICE_POINTS) + 0.5) % 1)
    return np.concatenate([points, -points], 1)


class Calibration(NamedTuple):
    z: Array
    errors: Array  # (members, points): their joint distribution, in standard deviations


def tail_and_slope(z: Array, common: Array, rest: Array) -> tuple[Array, Array]:
    """The chance that some `common * Z + rest` exceeds `z`, and its derivative in `z`."""
    thresholds = (z - rest) / common[:, None]
    least, rate = thresholds.min(0), 1 / common[thresholds.argmin(0)]
    return normal_tail(least).mean(), -(normal_density(least) * rate).mean()


def calibrate(covariance: Floats, alpha: float, lattice: Floats) -> Calibration:
    """Equation 17: the `z` that the largest standardised error exceeds with probability `alpha`.

    The members are positively correlated, so their mean carries most of the variance. Given the
    rest the probability is a normal tail, which is smooth enough to average over a small lattice.
    """
    matrix, count = correlation(covariance), len(covariance)
    common = matrix.sum(1) / np.sqrt(matrix.sum())
    rest = principal_factor(matrix - np.outer(common, common)).loadings @ lattice[1 : count + 1]
    # It lies between the value for one member and Bonferroni's.
    least, most = upper_quantile(np.array([alpha, alpha / count]))
    z = least
    for _ in range(_NEWTON_STEPS):
        tail, slope = tail_and_slope(z, common, rest)
        z = np.clip(z - np.log(tail / alpha) * tail / slope, least, most)
    return Calibration(z, common[:, None] * lattice[:1] + rest)


class Grid(NamedTuple):
    constants: Floats
    members: Member
    covariance: Floats  # under the pilot variances
    length_ratio: float
    z: float


class Limit(NamedTuple):
    value: float
    std_error: float
    leverage: float
    tau: float


class AdaptiveSearch:
    """Steps 3 to 5 of Procedure 2."""

    def __init__(
        self,
        solve: Callable[[float, float], Member],
        precision: Floats,
        alpha: float,
        ends: tuple[float, float],
    ) -> None:
        """`solve` takes a constant and a `δ`. `ends` are the least and the greatest constant."""
        self._solve, self._alpha, self._ends = solve, alpha, ends
        self._pilot, self._lattice = safe_divide(1.0, precision), normal_lattice()
        self._pointwise = float(upper_quantile(alpha))
        # The ratio moves with the log of the constant, once the bias matters beside the noise.
        (low, high), least = ends, solve(ends[0], self._pointwise)
        growth = (high - low) * float(least.bias_rate / least.omega)
        shares = np.geomspace(1, 1 + np.clip(growth, 1, 1e100), 2 * MAX_GRID) - 1
        self._checks = low + (high - low) * (shares / shares[-1])
        self._shortest = np.array([solve(c, self._pointwise).omega for c in self._checks])

    def choose(self, size: int | None) -> Grid:
        """A grid of `size` constants, or one that grows until its length ratio settles."""
        grid = self._calibrated(size or 2, self._pointwise)
        while size is None and len(grid.constants) < MAX_GRID:
            before, grid = grid.length_ratio, self._calibrated(len(grid.constants) + 1, grid.z)
            if abs(grid.length_ratio - before) <= _RATIO_TOLERANCE:
                break
        return grid

    def lower_limit(self, grid: Grid, y: Floats, covariance: Floats) -> Limit:
        """The largest of equation 13's limits, given the `covariance` of the members' estimates."""
        weights, sd = grid.members.weights, np.sqrt(covariance.diagonal())
        z = calibrate(covariance if sd.all() else grid.covariance, self._alpha, self._lattice).z
        limits = weights @ y - margin(grid.members.highest_bias, sd, z)
        best = limits.argmax()
        share = leverage(weights[best], weights[best] @ weights[best])
        return Limit(*map(float, (limits[best], sd[best], share, normal_tail(z))))

    def _calibrated(self, size: int, z: float) -> Grid:
        constants = np.linspace(*self._ends, size) if size > 1 else np.mean([self._ends], axis=1)
        for _ in range(_MAX_ROUNDS):
            members = NUMPY.map(self._solve, constants, np.full(size, z))
            covariance = weighted_covariance(members.weights, self._pilot)
            calibration = calibrate(covariance, self._alpha, self._lattice)
            z, before = float(calibration.z), z
            if abs(z - before) <= _Z_TOLERANCE:
                break
        return Grid(
            constants, members, covariance, self._length_ratio(members, covariance, calibration), z
        )

    def _length_ratio(self, members: Member, covariance: Floats, calibration: Calibration) -> float:
        """Equation 19: the worst expected excess length over the shortest possible one.

        In each class one function gives every member its least bias at once (Proposition 4.4).
        """
        sd, rate = np.sqrt(covariance.diagonal())[:, None], members.bias_rate[:, None]
        lengths = margin(members.highest_bias[:, None], sd, calibration.z - calibration.errors)
        expected = [(lengths + constant * rate).min(0).mean() for constant in self._checks]
        return float(np.max(expected / self._shortest))
