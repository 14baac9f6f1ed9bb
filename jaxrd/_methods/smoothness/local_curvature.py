"""The derivative that `M` bounds, estimated away from the cutoff. On the host."""

import math
from collections.abc import Mapping

import numpy as np

from jaxrd._methods.local.basis import orthogonal_basis
from jaxrd._methods.local.bin_means import sandwich_variance
from jaxrd._numerics.types import Array

_FEWEST_SPARE_ROWS = 7  # beyond the coefficients, for residuals to show a variance


def curvature_near(
    side: Mapping[str, Array], column: str, point: float, width: float, order: int
) -> tuple[float, float] | None:
    """Derivative `order + 1` of a polynomial of that degree within `width` of `point`.

    It is a weighted average of the mean's own, so it can exceed a true bound only by noise. Returns
    it and its standard error (HC1, or CR1 with clusters), or `None` if the rows are too few.
    `side` is as in `Description.sides`, with any known variances as `"{column} variance"`.
    """
    degree, rows = order + 1, np.flatnonzero(abs(side["x"] - point) <= width)
    x, y, known = side["x"][rows], side[column][rows], side.get(f"{column} variance")
    spare = len(rows) - degree - 1
    if len(np.unique(x)) <= degree or (known is None and spare < _FEWEST_SPARE_ROWS):
        return None
    mass = side["weight"][rows] if "weight" in side else np.ones(len(rows))
    basis = orthogonal_basis((x[None] - point) / width, mass[None], degree, twice=True)
    leading = basis.polynomials[degree][degree] * basis.values[degree] / basis.norms[degree]
    a, y = (mass * leading)[0] * math.factorial(degree) / width**degree, y - y[0]
    if known is not None:
        return float(a @ y), math.sqrt(a**2 @ known[rows])
    cluster = side["cluster"][:, rows] if "cluster" in side else None
    variance, units = sandwich_variance(a * basis.residuals(y[None, None])[0, 0], cluster)
    if units <= degree + 1:  # the polynomial could pass through every cluster's mean
        return None
    inflation = units / (units - 1) * (len(rows) - 1) / spare
    return float(a @ y), math.sqrt(max(variance, 0) * inflation)
