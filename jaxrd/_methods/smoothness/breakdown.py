"""The smallest smoothness bound at which an interval reaches a null value.

The estimate moves with the bandwidth, so an interval can reach the null and leave it again. The
search therefore halves, in the log of the bound, every stretch that could hide such a visit. A
stretch cannot if both its ends are farther from the null than the estimate can wander in between.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_STRIDE = 16.0
_RANGE = 4.0**23  # of the bounds tried, on either side of the typical one
_FINEST_STRETCH = 2 ** (1 / 16)
_TOLERANCE = 1e-8
# Between two bandwidths a factor exp(d) apart, the estimate strays from a straight line by about
# d^1.5 / 4 standard errors under a smooth kernel, and √d / 2 under a rough one.
_SMOOTH_STRAY, _ROUGH_STRAY = 1.0, 1.5


class Trial(NamedTuple):
    """The fit at one bound. Its numbers are NaN if it failed."""

    M: float
    ci_lower: float
    ci_upper: float
    std_error: float
    h_left: float
    h_right: float
    leverage: float


class BreakdownSearch:
    def __init__(self, fit: Callable[[float], Trial], null: float, is_rough: bool) -> None:
        """`is_rough` says that the estimate jumps whenever a row enters the window."""
        self._fit, self._null, self._is_rough = functools.cache(fit), null, is_rough
        self._is_above = True

    def run(self, typical: float) -> float:
        """The first bound, counting up from 0, at which the interval reaches the null."""
        ladder = [0.0, *np.geomspace(typical / _RANGE, typical * _RANGE, 24)]
        # An outlier can spoil the widest bandwidth alone.
        fits = (trial for trial in map(self._fit, ladder) if not math.isnan(trial.ci_lower))
        low = next(fits, self._fit(typical))
        self._is_above = low.ci_lower > self._null
        if not self._gap(low) > 0:
            return 0.0
        bound = max(typical, low.M * _STRIDE)
        while bound <= typical * _RANGE:
            high = self._fit(bound)
            if not math.isnan(high.ci_lower):
                if (found := self._first_within(low, high, typical / _RANGE)) is not None:
                    return found
                low = high
            bound *= _STRIDE
        return math.inf

    def _gap(self, trial: Trial) -> float:
        """From the null to the interval, which holds it or has passed it unless positive."""
        return trial.ci_lower - self._null if self._is_above else self._null - trial.ci_upper

    def _first_within(self, low: Trial, high: Trial, smallest: float) -> float | None:
        has_reached = self._gap(high) <= 0
        if max(low.M * _FINEST_STRETCH, smallest) >= high.M:
            return self._root(low, high) if has_reached else None
        if not has_reached and not self._could_hide_a_visit(low, high):
            return None
        middle = self._fit(math.sqrt(low.M) * math.sqrt(high.M) if low.M else high.M / _STRIDE)
        if math.isnan(middle.ci_lower):
            return self._root(low, high) if has_reached else None
        found = self._first_within(low, middle, smallest)
        return self._first_within(middle, high, smallest) if found is None else found

    def _could_hide_a_visit(self, low: Trial, high: Trial) -> bool:
        pairs = (low.h_left, high.h_left), (low.h_right, high.h_right)
        distance = max(
            0 if wide == narrow else abs(math.log(wide / narrow)) for wide, narrow in pairs
        )
        # A window of few rows changes in steps, whatever the kernel.
        roughness = 1 if self._is_rough else min(1, 4 * max(low.leverage, high.leverage))
        stray = _SMOOTH_STRAY * distance**1.5 + _ROUGH_STRAY * roughness * math.sqrt(distance)
        return any(self._gap(end) < stray * end.std_error for end in (low, high))

    def _root(self, low: Trial, high: Trial) -> float:
        """False position, with a bisection whenever two steps fail to halve the bracket."""
        widths = [math.inf, math.inf]
        while (width := high.M - low.M) > _TOLERANCE * high.M and len(widths) < 100:
            share = self._gap(low) / (self._gap(low) - self._gap(high))
            # Aiming a little past the root moves the far end of the bracket too.
            push = max(0.1 * width, 0.4 * _TOLERANCE * high.M * (high.M / width)) / high.M
            share = 0.5 if width > widths[-2] / 2 else share + math.copysign(push, 0.5 - share)
            widths.append(width)
            trial = self._fit(low.M + width * min(max(share, 1e-9), 1 - 1e-9))
            if math.isnan(trial.ci_lower):
                break
            low, high = (trial, high) if self._gap(trial) > 0 else (low, trial)
        return high.M
