"""Where the rule of thumb's polynomial bends most, and so attains its bound. On the host.

A fit does not need this, so it is found apart from the bound, and only to be shown.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrd._methods.local.basis import orthogonal_basis
from jaxrd._methods.smoothness.rule_of_thumb import EXTRA_DEGREES, extremes, fitted_powers
from jaxrd._numerics.types import Array, Floats

_CELLS = 4096  # of each kind. Merging rows into so many moves a bound by about a millionth.


class Peak(NamedTuple):
    """Descriptions keep it as a plain tuple."""

    bound: float
    side: int
    x: float
    is_at_last_row: bool  # of the side, where a few rows steer the polynomial


def find_peaks(sides: Sequence[Mapping[str, Array]], order: int) -> list[tuple[Any, ...]]:
    """The `Peak` of the outcome and of any treatment, or none if a side has too few values.

    `sides` are as in `Description.sides`.
    """
    found = [_peak(sides, column, order) for column in ("y", "treatment") if column in sides[0]]
    return [tuple(peak) for peak in found if peak is not None] if all(found) else []


@np.errstate(all="ignore")
def _peak(sides: Sequence[Mapping[str, Array]], column: str, order: int) -> Peak | None:
    found, degree = [], order + EXTRA_DEGREES
    for k, side in enumerate(sides):
        x, y = side["x"], side[column]
        first, last = side["ends"][[1 - k, k], [0, -1]] if "ends" in side else x[[0, -1]]
        if np.count_nonzero(x[1:] != x[:-1]) < degree:
            return None
        half = (last - first) / 2
        position, y, mass = _merged((x - first) / half - 1, y - y[0], side.get("weight"))
        basis = orthogonal_basis(position[None], mass[None], degree, twice=True)
        places, sizes = extremes(fitted_powers(basis, y[None, None]), order + 1, (-1.0, 1.0))
        best = int(np.argmax(sizes))
        at = np.ravel(places[best])[0]
        bound, is_last = sizes[best].item() / abs(half) ** (order + 1), best == 1
        is_last |= best == 0 and len(sides) == 1  # a point's one side runs through it
        found.append(Peak(float(bound), k, float(first + (at + 1) * half), is_last))
    return max(found) if np.isfinite(found).all() else None


def _merged(position: Floats, y: Floats, weight: Floats | None) -> tuple[Floats, Floats, Floats]:
    """Many rows as the means and weights of cells that are both narrow and small."""
    mass = np.ones(len(y)) if weight is None else weight
    if len(y) <= 4 * _CELLS:
        return position, y, mass
    by_width = position.searchsorted(np.linspace(-1, 1, _CELLS, endpoint=False))
    starts = np.union1d(by_width[by_width < len(y)], np.arange(0, len(y), len(y) // _CELLS))
    moment, total, mass = (np.add.reduceat(v, starts) for v in (mass * position, mass * y, mass))
    return moment / mass, total / mass, mass
