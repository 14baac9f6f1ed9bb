"""Whether a score's counts, along its whole length, are those of a smooth density.

Twice the root of a Poisson count has a variance of about 1, so each check works on that scale.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxrd._data import shocks
from jaxrd._data.histogram import MOST_BINS, Histogram, Tally
from jaxrd._numerics.types import Array, Floats

_PERIODS = (2, 3, 4, 5, 6, 7, 10, 12, 20, 24, 25, 30, 50, 60, 100)
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)
_OVERLAP_OF_ALTERNATE_POINTS = 1.83  # raises the variance of a sum of those differences
_BESIDE_THE_CUTOFF = 2  # points on a side whose differences span it
_FEWEST_CYCLES = 3
# In standard deviations: what one point can count for, what all at one place in the cycle must
# show, and what the median one must.
_MOST_OF_A_POINT, _CONVINCING, _LEAST_OF_A_POINT = 3.0, 4.5, 0.25
_CLEARLY_BETTER = 1.25  # what a longer period must show, as a multiple of the true one shows too
_SMOOTH_DEGREE, _NEWTON_STEPS = 4, 12


class Cycle(NamedTuple):
    period: float
    example: float  # a distance from the cutoff at which the count stands out
    size: float  # by how much, as a share of its neighbours' count


def _steadied(counts: Array) -> Floats:
    return 2 * np.sqrt(counts + 3 / 8)  # Anscombe (1948)


def find_cycle(scores: Tally, step: float, origin: float) -> Cycle | None:
    """Heaps or holes that recur on the grid of `step` through `origin`, as at fives or weekends."""
    near = scores.pick(np.abs(scores.values) < MOST_BINS * step)
    if not len(near.values):
        return None
    points = np.floor((near.values - origin) / step + 0.5).astype(np.intp)
    counts = np.bincount(points - points[0], near.rows)
    if len(counts) < 2 * _FEWEST_CYCLES + 4:
        return None
    at = origin + step * (points[0] + np.arange(2, len(counts) - 2))
    has_rows = np.convolve(counts, np.ones(5), "valid") > 0
    (used,) = np.nonzero(has_rows & (np.abs(at) > _BESIDE_THE_CUTOFF * step))
    excess = np.convolve(_steadied(counts), _FOURTH_DIFFERENCE, "valid")[used]
    excess = excess.clip(-_MOST_OF_A_POINT, _MOST_OF_A_POINT)
    found, strongest = None, _CONVINCING
    for period in _PERIODS:
        phase = used % period
        cycles = np.bincount(phase, minlength=period)
        variance = np.maximum(cycles, 1) * (_OVERLAP_OF_ALTERNATE_POINTS if period == 2 else 1)
        sums = np.bincount(phase, excess, period)
        # Counts that are uneven anyway need more to show a cycle.
        noise = (excess @ excess - sums**2 @ (1 / np.maximum(cycles, 1))) / max(
            len(used) - period, 1
        )
        evidence = sums / np.sqrt(variance * max(noise, 1))
        evidence[cycles < _FEWEST_CYCLES] = 0
        if abs(evidence[best := np.abs(evidence).argmax()]) > strongest:
            own = phase == best
            if np.median(excess[own]) * np.sign(evidence[best]) > _LEAST_OF_A_POINT:
                strongest, places = _CLEARLY_BETTER * abs(evidence[best]), at[used[own]]
                before, on, after = (counts[used[own] + k].sum() for k in (1, 2, 3))
                size = abs(2 * on / max(before + after, 1) - 1)
                found = Cycle(period * step, float(places[np.abs(places).argmin()]), size)
    return found


def are_overdispersed(bins: Histogram, reach: float) -> bool:
    """Whether the counts within `reach` vary from bin to bin far more than independent rows'."""
    centres = np.concatenate([-bins.centres[0][::-1], bins.centres[1]])
    counts = np.concatenate([bins.counts[0][::-1], bins.counts[1]])
    cells = shocks.blocks_beside(len(bins.counts[0]), len(counts))
    is_inside = np.abs(centres[cells]).max(1) + bins.width / 2 < reach
    is_clear = np.abs(cells[:, 0] - len(bins.counts[0])) > 1  # of any sorting at the cutoff
    cells = cells[is_inside & is_clear & (counts[cells].mean(1) >= 1)]
    ones, known = np.ones(cells.shape), np.full(len(cells), np.inf)
    blocks = shocks.Blocks(centres[cells, None], _steadied(counts[cells]), ones, ones[:, 0], known)
    return shocks.are_rough(blocks)


def curvature_of_one_curve(bins: Histogram) -> float:
    """The largest second derivative of the counts, if one smooth curve spans both sides.

    The curve is the exponential of a quartic, by Poisson regression, which cannot follow a dip
    and a heap at the cutoff as each side's own quartic does.
    """
    centres = np.concatenate([-bins.centres[0][::-1], bins.centres[1]])
    counts = np.concatenate([bins.counts[0][::-1], bins.counts[1]])
    half = np.ptp(centres) / 2
    basis = np.vander((centres - centres[0]) / half - 1, _SMOOTH_DEGREE + 1)
    fitted = counts + 0.1 * counts.mean()
    for _ in range(_NEWTON_STEPS):
        root, working = np.sqrt(fitted), np.log(fitted) + counts / fitted - 1
        slopes = np.linalg.lstsq(basis * root[:, None], working * root, rcond=None)[0]
        fitted = np.exp((basis @ slopes).clip(-30, math.log(counts.sum())))
    first, second = (np.polyval(np.polyder(slopes, k), basis[:, -2]) for k in (1, 2))
    return float(np.abs(fitted * (first**2 + second)).max() / half**2)
