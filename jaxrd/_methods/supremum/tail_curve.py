"""Quantiles of a path's supremum from excursions at a ladder of levels, and where to draw more.

The chance of passing a level is Rice's bound times the mean share, which changes slowly. A
smoothing spline through the rungs' means lets one set of draws serve a whole table, and follows
them more closely the more draws there are. Between rungs `log P + c² / 2` is taken as linear, which
moves a quantile by about 1e-4.
"""

from typing import NamedTuple

import numpy as np

from jaxrd._methods.supremum.excursions import GROUPS, UNIT, Arcs, first_point_length
from jaxrd._numerics.arithmetic import normal_density, normal_tail
from jaxrd._numerics.types import Array, Floats, Indices

# Beyond it most paths pass the level anyway, and plain draws do as well.
LARGEST_ALPHA = 0.3
SMALLEST_ALPHA = 1e-100
_RUNGS_A_UNIT = 48
LEVELS = np.expm1(np.arange(156) / _RUNGS_A_UNIT)  # past the quantile at that alpha
HAZARDS = normal_density(LEVELS) / normal_tail(LEVELS)
# A few draws that happen to agree do not show that there is no variance.
_UNSEEN_VARIANCE = 0.25
# The spline allows for a relative second difference of this size, many times the usual one, so
# that its bias stays well below its noise.
_BEND = 20 / _RUNGS_A_UNIT**2
_RUNGS_OF_LIKE_VARIANCE = 8
_SHARE_UNDER_A_BRIDGE = 3.0  # an ample bound on the mean, which is at most 1 without one


class Reading(NamedTuple):
    """A number for each entry of a table, read between two rungs."""

    value: Floats
    error: Floats
    stops: Indices
    rungs: Indices  # (2, entries)
    weights: Floats  # (2, entries)
    sensitivity: Floats  # the change in the value for each unit of log probability


class TailCurve:
    """The chance of passing each of `LEVELS` by each stop. It is Rice's bound until sampled."""

    def __init__(self, arcs: Arcs, sides: int) -> None:
        process = arcs.process
        length = arcs.length.reshape(process.factor.shape[:2])[process.stops, -1:]
        self._starts = sides * (length + first_point_length(HAZARDS)) / (2 * np.pi)
        self._most_share = 1.0 if process.bridge is None else _SHARE_UNDER_A_BRIDGE
        self._sums = np.zeros((3, *self._starts.shape))
        self._height = np.log(self._starts)
        # Relative to the chance: each rung's variance, its covariance with the next, and by stop
        # the variance of a single draw.
        self._variance, self._with_next = np.ones((2, *self._starts.shape))
        self._one_draw = np.ones(len(self._starts))

    def add(self, rungs: Indices, sums: Array) -> None:
        """Take in the `sum_shares` of draws whose groups were at `rungs`."""
        np.add.at(self._sums.T, rungs, sums.T)

    def fit(self, draws: int) -> None:
        """Bring the curve up to date with all the `draws` added."""
        sampled = np.flatnonzero(self._sums[0].any(0))
        if not len(sampled):
            return
        span = slice(max(sampled[0] - 1, 0), sampled[-1] + 2)
        beyond = span.start, len(LEVELS) - min(span.stop, len(LEVELS))
        for stop in np.flatnonzero(self._sums[1].any(1)):
            count, shares, squares = self._sums[:, stop, span]
            mean, influence, spread = _smooth(count, shares / UNIT, squares / UNIT)
            self._height[stop] = np.log(self._starts[stop] * np.pad(mean, beyond, "edge"))
            errors = influence * np.sqrt(spread) / mean[:, None]
            self._variance[stop, span] = (errors**2).sum(1)
            self._with_next[stop, span] = np.append((errors[:-1] * errors[1:]).sum(1), 0)
            self._one_draw[stop] = (spread / mean**2).sum() * draws / count.sum() ** 2

    def _last_rung_above(self, stops: Indices, log_alpha: Floats) -> Indices:
        log_tail = (self._height - LEVELS**2 / 2)[:, :-1]
        falling = np.maximum.accumulate(log_tail[:, ::-1], 1)
        return np.maximum((falling[stops] > log_alpha[:, None]).sum(1) - 1, 0)

    def _line(self, stops: Indices, rung: Indices) -> tuple[Floats, Floats]:
        """The intercept and the slope above each rung."""
        height = self._height[stops, rung]
        slope = (self._height[stops, rung + 1] - height) / np.diff(LEVELS)[rung]
        return height - slope * LEVELS[rung], slope

    def _read(
        self, value: Floats, stops: Indices, rung: Indices, level: Floats, sensitivity: Floats
    ) -> Reading:
        upper = (level - LEVELS[rung]) / np.diff(LEVELS)[rung]
        rungs, weights = np.array([rung, rung + 1]), np.array([1 - upper, upper])
        variance = (weights**2 * self._variance[stops, rungs]).sum(0)
        error = sensitivity * np.sqrt(variance + 2 * weights.prod(0) * self._with_next[stops, rung])
        return Reading(value, error, stops, rungs, weights, sensitivity)

    def quantile(self, stops: Indices, alpha: Floats) -> Reading:
        rung = self._last_rung_above(stops, np.log(alpha))
        intercept, slope = self._line(stops, rung)
        fall = np.sqrt(np.maximum(slope**2 + 2 * (intercept - np.log(alpha)), 1e-4))
        level = np.clip(slope + fall, LEVELS[rung], LEVELS[rung + 1])
        return self._read(level, stops, rung, level, 1 / fall)

    def exceedance(self, stops: Indices, level: Floats) -> Reading:
        rung = _rung_below(level)
        intercept, slope = self._line(stops, rung)
        chance = np.minimum(np.exp(intercept + slope * level - level**2 / 2), 1)
        return self._read(chance, stops, rung, level, chance)

    def plausible_rungs(self, stops: Indices, alpha: Floats, lowest: Floats) -> Indices:
        """Before any draws: those from each entry's `lowest` level to its bound."""
        highest = self._last_rung_above(stops, np.log(alpha / self._most_share)) + 1
        rungs = np.arange(len(LEVELS))[:, None]
        return np.flatnonzero(((rungs >= _rung_below(lowest)) & (rungs <= highest)).any(1))

    def shortfall(self, reading: Reading, error: float) -> Floats:
        """The further draws at each rung that would bring every entry to this error."""
        precision = (reading.sensitivity / error) ** 2 - (reading.sensitivity / reading.error) ** 2
        draws = np.zeros(len(LEVELS))
        np.maximum.at(
            draws, reading.rungs, reading.weights * self._one_draw[reading.stops] * precision
        )
        return draws


def _smooth(count: Floats, shares: Floats, squares: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean share at each rung, its derivatives in `shares`, and the variance of those."""
    overall, identity = shares.sum() / count.sum(), np.eye(len(count))
    relative = max(squares.sum() / overall**2 - count.sum(), 0) + _UNSEEN_VARIANCE
    slope, bend = np.diff(identity, 1, 0), np.diff(identity, 2, 0)
    # The slight penalty on the slope matters only if a single rung has draws.
    penalty = relative / count.sum() * (bend.T @ bend / _BEND**2 + slope.T @ slope)
    influence = np.linalg.inv(np.diag(count) + penalty)
    mean = np.maximum(influence @ shares, overall / 100)
    spread = np.maximum(squares - 2 * mean * shares + count * mean**2, 0)
    distance = np.subtract.outer(*2 * [np.arange(len(count))])
    near = np.exp(-abs(distance) / _RUNGS_OF_LIKE_VARIANCE)
    relative = (near @ (spread / mean**2) + _UNSEEN_VARIANCE) / (near @ count)
    return mean, influence, relative * mean**2 * count


def _rung_below(level: Floats) -> Indices:
    return np.clip(LEVELS.searchsorted(level, "right") - 1, 0, len(LEVELS) - 2)


def share_groups(wanted: Floats) -> Indices:
    """The rung of each group, in proportion to the draws `wanted` at each."""
    return wanted.cumsum().searchsorted((np.arange(GROUPS) + 0.5) * (wanted.sum() / GROUPS))
