"""The mean that biases a local polynomial estimate most, fitted to the data. On the host."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxrd._methods.local.basis import orthogonal_basis
from jaxrd._methods.local.problem import Method
from jaxrd._methods.minimax.free_part import largest_remainder
from jaxrd._methods.smoothness.rule_of_thumb import fitted_powers
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.types import Flags, Floats

_PROBES, _HALVINGS = 512, 45  # in the search for changes of sign


class WindowSide(NamedTuple):
    """One side of a fit's window, nearest row first."""

    distance: Floats
    y: Floats
    mass: Floats  # of the regression
    weights: Floats  # of the estimate
    shown: Floats  # the distances at which the mean is wanted


class LeastFavourable:
    """A polynomial on each side, plus the remainder that the weights are most exposed to."""

    def __init__(self, sides: Sequence[WindowSide], sign: Floats, method: Method) -> None:
        """`sign` is that with which each side's level, or slope in the distance, counts."""
        self._sides, self._sign, self._method = sides, sign, method
        shape = _taylor_remainder if method.smoothness == "taylor" else _holder_remainder
        self._remainders = [shape(side, method.order) for side in sides]
        pairs = zip(sides, self._remainders, strict=True)
        self.unit_bias = float(sum(side.weights @ on_rows for side, (on_rows, _) in pairs))

    def mean(self, bound: float) -> Floats:
        """(sides, shown). Its jump exceeds the estimate by `bound * unit_bias`, of either sign."""
        derivative, curves, missing = self._method.derivative, [], 0.0
        for side, sign, (on_rows, shown) in zip(
            self._sides, self._sign, self._remainders, strict=True
        ):
            rest, unit = side.y + bound * on_rows, side.distance[-1] or 1.0
            basis = orthogonal_basis(
                side.distance[None] / unit, side.mass[None], self._method.order, twice=True
            )
            fit = [np.ravel(c)[0] for c in fitted_powers(basis, rest[None, None])]
            curves.append(poly.evaluate(fit, side.shown / unit) - bound * shown)
            missing += side.weights @ rest - sign * fit[derivative] / unit**derivative
        # With covariates or optimal weights, the estimate is not quite the kernel's regression.
        shown = np.array([side.shown for side in self._sides])
        return np.array(curves) + missing / 2 * self._sign[:, None] * shown**derivative


def _taylor_remainder(side: WindowSide, order: int) -> tuple[Floats, Floats]:
    """At the rows and where shown, for `M = 1`. It has the sign of each row's weight."""
    used = side.weights != 0
    following = np.sign(side.weights[used]).take(
        side.distance[used].searchsorted(side.shown), mode="clip"
    )
    on_rows, shown = (
        np.asarray(largest_remainder(1, d, order)) for d in (side.distance, side.shown)
    )
    return np.sign(side.weights) * on_rows, following * shown


def _holder_remainder(side: WindowSide, order: int) -> tuple[Floats, Floats]:
    """A spline whose derivative `order + 1` at `s` has the sign of `Σ a (distance - s)₊^order`.

    That sign never changes for a plain local polynomial, which leaves a power of the distance.
    """
    unit = side.distance[-1] or 1.0
    position = side.distance / unit
    usual = 1.0 if side.weights @ position ** (order + 1) >= 0 else -1.0
    terms = np.array(poly.powers(position, order, usual * side.weights))
    beyond = np.c_[terms[:, ::-1].cumsum(1)[:, ::-1], np.zeros(order + 1)]

    def is_reversed(s: Floats) -> Flags:
        sums = beyond[:, position.searchsorted(s, "right")]
        in_s = [(-1) ** k * math.comb(order, k) * sums[order - k] for k in range(order + 1)]
        return poly.evaluate(in_s, s) < 0

    knots = unit * _changes(is_reversed, np.union1d(position, np.linspace(0, 1, _PROBES)))

    def spline(distance: Floats) -> Floats:
        total = np.asarray(largest_remainder(usual, distance, order))
        for k, knot in enumerate(knots):
            total -= largest_remainder(2 * usual * (-1) ** k, (distance - knot).clip(0), order)
        return total

    return spline(side.distance), spline(side.shown)


def _changes(holds: Callable[[Floats], Flags], probes: Floats) -> Floats:
    """Where a condition starts and stops to hold, by turns, from the first probe on."""
    found = np.r_[False, holds(probes)]
    after = np.flatnonzero(found[1:] != found[:-1])
    low, high = probes[np.maximum(after - 1, 0)], probes[after]
    for _ in range(_HALVINGS if len(after) else 0):
        middle = (low + high) / 2
        is_past = holds(middle) == found[1:][after]
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return high
