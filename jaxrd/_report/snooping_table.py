"""The result of `snooping_cv`."""

import dataclasses
import itertools

import numpy as np
from numpy.typing import NDArray

from jaxrd._numerics.types import Floats
from jaxrd._report.record import Page, Record

_MOST_ENTRIES_SHOWN = 20


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SnoopingCV(Record):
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
    _page: Page


def make_result(
    fields: NDArray[np.float64], ratio: Floats, alpha: Floats, sides: int
) -> SnoopingCV:
    """From the three fields as rows, one column for each entry of the broadcast options."""
    entries = itertools.islice(
        zip(ratio.flat, alpha.flat, *fields, strict=True), _MOST_ENTRIES_SHOWN
    )
    lines = [
        (f"Ratio {r:g}, alpha {a:g}", f"{value:.3f} ± {error:.3f}; unadjusted coverage {naive:.3f}")
        for r, a, value, error, naive in entries
    ]
    hidden = [f"{ratio.size - len(lines):,} more entries are in the fields."] * (
        ratio.size > len(lines)
    )
    title = f"{'Two' if sides == 2 else 'One'}-sided critical values for bandwidth snooping"
    page = Page(title=f"{title}, ± Monte Carlo error", blocks=[lines], notes=hidden)
    value, error, naive = (v.reshape(ratio.shape) if ratio.ndim else float(v[0]) for v in fields)
    return SnoopingCV(value, error, naive, page)
