"""The critical value of a band that covers several normal estimates at once."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrd._methods.inference.critical_value import upper_quantile
from jaxrd._methods.supremum.sampler import cumulate, quantile
from jaxrd._numerics.factors import correlation, triangular_factor
from jaxrd._numerics.types import Array, Flags, Floats

# With fewer draws beyond the quantile, its Monte Carlo error passes about 0.03.
_FEWEST_TAIL_DRAWS = 100
_NEGLIGIBLE_SD = 1e-4


class Dependence(NamedTuple):
    """How the errors of several estimates move together. One that is missing has zeros."""

    covariance: Floats
    trusted: Flags  # the others count as independent, which is valid for any truth


def sup_t_critical_value(
    dependence: Dependence, alpha: float, draws: int, simulate: Callable[[Floats, int], Array]
) -> float:
    """The `1 - alpha` quantile of `max |Z|`, for normal `Z` with this dependence.

    `simulate` gives the histogram of so many draws from a factor. Šidák's value, which is valid
    for any correlation, is returned if `draws` is too few for `alpha` or the matrix is no
    covariance.
    """
    covariance, trusted = dependence
    varies = np.flatnonzero((covariance.diagonal() > 0) | ~trusted)
    count, trusted = max(len(varies), 1), trusted[varies]
    pointwise, sidak = upper_quantile(
        np.array([alpha, -math.expm1(math.log1p(-alpha) / count)]) / 2
    )
    if count == 1:
        return float(pointwise)
    known = np.where(np.outer(trusted, trusted), correlation(covariance[np.ix_(varies, varies)]), 0)
    loadings, left_out = triangular_factor(known + np.diag(~trusted))
    if draws * min(alpha, 1 - alpha) < _FEWEST_TAIL_DRAWS or not np.isfinite(left_out).all():
        return float(sidak)
    rank = int(np.argmax(left_out <= _NEGLIGIBLE_SD))
    value, _ = quantile(cumulate(simulate(loadings[:, :rank], draws)), alpha, draws)
    # Raised by a bound on the mean maximum of what the factor left out.
    value = value + left_out[rank] * math.sqrt(2 * math.log(2 * count))
    return float(np.clip(value, pointwise, sidak))
