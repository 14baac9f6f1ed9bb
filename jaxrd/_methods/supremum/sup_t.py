"""The critical value of a band that covers several normal estimates at once."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrd._methods.inference.critical_value import upper_quantile
from jaxrd._methods.supremum.nested_windows import NestedCovariance
from jaxrd._numerics.arithmetic import safe_divide, safe_sqrt
from jaxrd._numerics.factors import pivoted_factor, triangular_factor
from jaxrd._numerics.types import Flags, Floats, Indices

_NEGLIGIBLE_SD = 1e-4
# Many estimates along a smooth path have a low rank, which takes linear time to find.
_FEWEST_TO_PIVOT, _MOST_PIVOTS, _SD_LEFT_BY_PIVOTS = 256, 640, 5e-4


class Dependence(NamedTuple):
    """How the errors of several estimates move together. One that is missing has zeros."""

    covariance: Floats | NestedCovariance
    trusted: Flags  # the others count as independent, which is valid for any truth


def sup_t_critical_value(
    dependence: Dependence, alpha: float, simulate: Callable[[Floats], float]
) -> float:
    """The `1 - alpha` quantile of `max |Z|`, for normal `Z` with this dependence.

    `simulate` gives it from a factor, or infinity if it cannot. Šidák's value, which is valid for
    any correlation, is returned then, or if the matrix is no covariance.
    """
    varies = np.flatnonzero((dependence.covariance.diagonal() > 0) | ~dependence.trusted)
    count = max(len(varies), 1)
    pointwise, sidak = upper_quantile(
        np.array([alpha, -math.expm1(math.log1p(-alpha) / count)]) / 2
    )
    if count == 1:
        return float(pointwise)
    loadings, left_out = _factor(dependence, varies)
    if not np.isfinite(loadings).all():
        return float(sidak)
    # Signs are free, and neighbours that agree in theirs make fewer runs.
    turns = np.einsum("ij,ij->i", loadings[1:], loadings[:-1]) < -_NEGLIGIBLE_SD
    loadings = loadings * np.append(1, np.where(turns, -1, 1)).cumprod()[:, None]
    # Raised by a bound on the mean maximum of what the factor left out.
    value = simulate(loadings) + left_out * math.sqrt(2 * math.log(2 * count))
    return float(np.clip(value, pointwise, sidak))


def _factor(dependence: Dependence, varies: Indices) -> tuple[Floats, float]:
    """Of the correlation matrix of the estimates that vary, with the largest sd that it drops."""
    covariance, trusted = dependence.covariance, dependence.trusted[varies]
    scale = safe_divide(1.0, safe_sqrt(covariance.diagonal()[varies]))
    places = np.arange(len(varies))

    def correlations(rows: Indices) -> Floats:
        known = covariance[varies[rows]][:, varies] * scale[rows, None] * scale
        return np.where(
            rows[:, None] == places, 1, np.where(trusted[rows, None] & trusted, known, 0)
        )

    if len(varies) >= _FEWEST_TO_PIVOT:
        found = pivoted_factor(correlations, len(varies), _SD_LEFT_BY_PIVOTS, _MOST_PIVOTS)
        if found is not None:
            return found.loadings, found.left_out[-1]
    loadings, left_out = triangular_factor(correlations(places))
    rank = int(np.argmax(left_out <= _NEGLIGIBLE_SD)) or len(varies)
    return loadings[:, :rank], left_out[rank]
