"""The result of `snooping_cv`."""

import dataclasses

import numpy as np
from numpy.typing import NDArray


@dataclasses.dataclass(frozen=True, eq=False)
class SnoopingCV:
    """Critical values adjusted for bandwidth snooping.

    Each field is a float, or an array of the broadcast shape of `ratio` and `alpha`.

    Attributes:
        value: The critical value, which replaces the normal quantile.
        mc_error: The Monte Carlo standard error of `value`; 0 where it is exact.
        naive_coverage: The probability that the unadjusted interval covers at every bandwidth.
    """

    __module__ = "jaxrd"

    value: float | NDArray[np.float64]
    mc_error: float | NDArray[np.float64]
    naive_coverage: float | NDArray[np.float64]
