"""`EfficiencyBound`: how little any honest interval can gain on the minimax ones."""

import dataclasses

from jaxrd._report.record import Page, Record


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class EfficiencyBound(Record):
    """The efficiency of the minimax intervals when the regression function is a polynomial.

    Attributes:
        flci: The least expected length of any honest confidence set there, over the length of the
            optimal two-sided interval.
        oci: The least `beta` quantile of excess length of any honest one-sided interval there,
            over that of the minimax one.
        M: The smoothness bound.
        n_dropped: The rows left out for a missing value.
    """

    __module__ = "jaxrd"

    flci: float
    oci: float
    M: float
    n_dropped: int
    _page: Page
