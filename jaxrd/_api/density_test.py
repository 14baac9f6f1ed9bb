"""`density_test`: an honest test for sorting around the cutoff."""

from jaxrd._data.entry import public
from jaxrd._data.keywords import Backend, Column, Cutoff, FitOptions, Span, Table, Treated
from jaxrd._designs.lazy.checks import density_of_any
from jaxrd._report.density_result import DensityTest


@public
def density_test(
    x: Column,
    *,
    data: Table | None = None,
    cutoff: Cutoff = 0.0,
    treated: Treated = ">=",
    M: float | None = None,
    h: Span | None = None,
    width: Span | None = None,
    alpha: float = 0.05,
    backend: Backend = "auto",
) -> DensityTest:
    """Test whether the density of the score jumps at the cutoff, allowing for smoothing bias.

    As in McCrary (2008), a local linear fit with weights `a` runs through the heights `y` of a
    histogram of `n` rows. Its variance is `Σ a² y / (n width) - (Σ a y)² / n`. The interval and
    the p-value allow for the largest bias over densities whose second derivative is at most `M`
    (Armstrong and Kolesár 2018a), so they hold for a score on a lattice too, which is recognised.

    Args:
        x, data, cutoff, alpha, backend: As in `honest`. Pass every row, also those with no outcome.
        treated: Decides the side of rows exactly at the cutoff. The estimate is right minus left.
        M: The bound on the density's second derivative. `None` takes it from a quartic through
            the nearest 90% of each side's rows, and keeps the fit to those.
        h: The bandwidth, or `None` to minimise the worst-case mean squared error.
        width: The width of a bin. `None` is `2 min(sd, IQR / 1.349) / √n`. On a lattice it is
            rounded to a whole number of steps.

    Raises:
        InputError: If a side has too few bins, or if the data or an option cannot be used.

    >>> import numpy as np
    >>> import jaxrd
    >>> x = np.random.default_rng(0).normal(size=5000)
    >>> jaxrd.density_test(x).p_value > 0.05
    True
    >>> jaxrd.density_test(np.where((x > -0.1) & (x < 0), -x, x)).p_value < 0.05
    True
    """
    chosen = FitOptions(data=data, cutoff=cutoff, treated=treated, alpha=alpha, backend=backend)
    return density_of_any(x, chosen, M, h, width)
