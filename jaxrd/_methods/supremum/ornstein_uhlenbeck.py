"""The supremum of the stationary Gaussian process with correlation `exp(-|t| / 2)`, exactly.

Let `f` solve `f'' - x f' = 2 s f`, with `f'(0) = 0` for two barriers at `±c` and with no growth
toward minus infinity for one at `c`. The chance of starting inside and leaving by time `T` has the
Laplace transform `sides · φ(c) · f'(c) / (2 s² f(c))`. Inverting it keeps the relative accuracy
at tiny levels and tiny `T`, where an expansion in eigenfunctions loses it. The steps are many
and tiny, so this runs on the host.
"""

import numpy as np

from jaxrd._numerics.arithmetic import normal_density, normal_tail, safe_divide
from jaxrd._numerics.types import Array

_STEPS = 192
_ENTRIES_AT_ONCE = 4  # whose steps then fit the cache
_MOST_TRIALS, _TOLERANCE = 60, 1e-6
_WIDEST_ADJUSTMENT = 10.0
# A path that starts this many standard deviations from the barrier does not reach it.
_OUT_OF_REACH = 7.0


def _talbot(terms: int) -> tuple[Array, Array]:
    """`z` and `w` with `f(T) ≈ Re Σ w F(z / T) / T`: Abate and Valkó's fixed Talbot contour."""
    angle = np.pi * np.arange(1, terms) / terms
    cotangent = 1 / np.tan(angle)
    nodes = 0.4 * terms * np.append(1, angle * (cotangent + 1j))
    slopes = np.append(0.5, 1 + 1j * (angle + (angle * cotangent - 1) * cotangent))
    return nodes, 0.4 * np.exp(nodes) * slopes


_NODES, _WEIGHTS = _talbot(12)


def _slope_over_value(level: Array, duration: Array, sides: int) -> Array:
    """`f' / f` at `level`, as (entries, nodes). The equation of that ratio itself has poles."""
    floor = 0 if sides == 2 else np.minimum(level, 0) - _OUT_OF_REACH
    start = np.maximum(floor, level - _OUT_OF_REACH * np.sqrt(duration))
    width = ((level - start) / _STEPS)[:, None]
    x = start[:, None] + np.arange(_STEPS)[:, None, None] * width
    # Runge-Kutta's step of the linear equation is a matrix, here on (f, width f'). Its entries are
    # real polynomials in the one complex number.
    z = 2 * _NODES * width**2 / duration[:, None]
    p, q, r = (width * (x + share * width) for share in (0, 0.5, 1))
    top = (
        1 + z * (1 / 2 + q / 6 + q * q / 24 + z / 24),
        1 + (p + 2 * q + q * (p + q) / 2 + p * q * q / 4) / 6 + z * (1 / 6 + (p + q) / 24),
    )
    bottom = (
        z * (1 + (2 * q + r + q * (q + r) / 2 + r * q * q / 4) / 6 + z * (1 / 6 + (q + r) / 24)),
        1
        + (p + 4 * q + r + q * (p + q + r) + q * q * (p + r) / 2 + p * q * q * r / 4) / 6
        + z * (1 / 2 + (p + 3 * q + r) / 12 + (p * q + q * r + p * r) / 24 + z / 24),
    )
    # Neighbouring steps are multiplied in pairs, until a few are left.
    steps = np.array([top, bottom])
    while steps.shape[2] % 2 == 0:
        first, second = steps[:, :, ::2], steps[:, :, 1::2]
        steps = second[:, :1] * first[0] + second[:, 1:] * first[1]
    ratio = np.zeros_like(z)
    for (a, b), (c, d) in np.moveaxis(steps, 2, 0):
        ratio = (c + d * ratio) / (a + b * ratio)
    return safe_divide(1.0, width) * ratio


def exceedance(level: Array, duration: Array, sides: int) -> Array:
    """The probability that the supremum over a positive `duration` exceeds `level`. 1-D arrays."""
    pieces = (slice(at, at + _ENTRIES_AT_ONCE) for at in range(0, len(level), _ENTRIES_AT_ONCE))
    ratio = np.concatenate([_slope_over_value(level[at], duration[at], sides) for at in pieces])
    crossing = duration * (_WEIGHTS / _NODES**2 * ratio).real.sum(1) / 2
    return sides * (normal_tail(level) + normal_density(level) * crossing)


@np.errstate(all="ignore")
def supremum_quantile(
    duration: Array, alpha: Array, sides: int, lowest: Array, at_lowest: Array
) -> Array:
    """The level whose `exceedance` is `alpha`, given a lower one and its exceedance."""

    def gumbel(chance: Array) -> Array:
        return np.log(-np.log1p(-np.clip(chance, 1e-300, 1 - 1e-16)))

    # The secant method, on a scale where the tail is nearly straight, within a shrinking bracket.
    low, high, level = lowest.copy(), lowest + _WIDEST_ADJUSTMENT, lowest.copy()
    gap, fall = gumbel(at_lowest) - gumbel(alpha), np.maximum(lowest, 1)
    at = np.flatnonzero(gap > 0)
    for _ in range(_MOST_TRIALS):
        trial = level[at] + gap[at] / fall[at]
        trial = np.where((trial >= low[at]) & (trial <= high[at]), trial, (low + high)[at] / 2)
        step, level[at] = trial - level[at], trial
        at, step = (values[abs(step) > _TOLERANCE] for values in (at, step))
        if not len(at):
            break
        found = gumbel(exceedance(level[at], duration[at], sides)) - gumbel(alpha[at])
        fall[at], gap[at] = (gap[at] - found) / step, found
        low[at] = np.where(found > 0, level[at], low[at])
        high[at] = np.where(found > 0, high[at], level[at])
    return level
