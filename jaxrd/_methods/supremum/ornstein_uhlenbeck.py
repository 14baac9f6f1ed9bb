"""The supremum of the stationary Gaussian process with correlation `exp(-|t| / 2)`, exactly.

Let `f` solve `f'' - x f' = 2 s f`, with `f'(0) = 0` for two barriers at `±c` and with no growth
toward minus infinity for one at `c`. The chance of starting inside and leaving by time `T` has the
Laplace transform `sides · φ(c) · f'(c) / (2 s² f(c))`. Inverting it keeps the relative accuracy
at tiny levels and tiny `T`, where an expansion in eigenfunctions loses it.
"""

import numpy as np

from jaxrd._methods.inference.critical_value import upper_quantile
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.normal import normal_density, normal_tail
from jaxrd._numerics.types import Array

_STEPS = 192
_HALVINGS = 13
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


def exceedance(level: Array, duration: Array, sides: int) -> Array:
    """The probability that the supremum over a positive `duration` exceeds `level`. 1-D arrays."""
    xp = backend_of(level)
    floor = 0 if sides == 2 else xp.minimum(level, 0) - _OUT_OF_REACH
    start = xp.maximum(floor, level - _OUT_OF_REACH * xp.sqrt(duration))[None]
    width = (level[None] - start) / _STEPS
    twice_s = 2 * _NODES[:, None] / duration[None]

    # A Runge-Kutta step of the linear equation from `f = 1`. The equation of the ratio has poles.
    def advance(step: Array, ratio: Array) -> Array:
        def slope(share: float, previous: tuple[Array, Array]) -> tuple[Array, Array]:
            value, derivative = 1 + share * width * previous[0], ratio + share * width * previous[1]
            return derivative, twice_s * value + (start + (step + share) * width) * derivative

        first = slope(0.0, (ratio, ratio))
        second = slope(0.5, first)
        third = slope(0.5, second)
        stages = zip(first, second, third, slope(1.0, third), strict=True)
        value, derivative = (width * (a + 2 * b + 2 * c + d) / 6 for a, b, c, d in stages)
        return (ratio + derivative) / (1 + value)

    ratio = xp.fori_loop(0, _STEPS, advance, xp.zeros_like(twice_s))
    crossing = duration * ((_WEIGHTS / _NODES**2)[:, None] * ratio).real.sum(0) / 2
    return sides * (normal_tail(level) + normal_density(level) * crossing)


def supremum_quantile(duration: Array, alpha: Array, sides: int) -> Array:
    """The level whose `exceedance` is `alpha`."""
    xp = backend_of(duration)

    def halve(step: Array, below: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, at_low, at_high = below
        # The first step evaluates the lower end itself.
        trial = low + xp.where(step == 0, 0, _WIDEST_ADJUSTMENT * 0.5**step)
        gap = exceedance(trial, duration, sides) / alpha - 1
        rises = (gap > 0) | (step == 0)
        return (
            xp.where(rises, trial, low),
            xp.where(rises, xp.maximum(gap, 0), at_low),
            xp.where(rises, at_high, gap),
        )

    start = upper_quantile(alpha / sides), xp.zeros_like(alpha), -xp.ones_like(alpha)
    low, at_low, at_high = xp.fori_loop(0, _HALVINGS + 1, halve, start)
    share = xp.where(at_low > 0, at_low / (at_low - at_high), 0)
    return low + share * _WIDEST_ADJUSTMENT * 0.5**_HALVINGS
