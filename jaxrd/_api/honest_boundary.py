"""`honest_boundary`: effects along a border, or along the frontier of several scores."""

from typing import Literal, Unpack

from numpy.typing import ArrayLike

from jaxrd._data.boundary import read_boundary
from jaxrd._data.entry import public
from jaxrd._data.keywords import BoundaryKeywords, Column, Columns, RegionOptions
from jaxrd._designs.boundary.points import fit_boundary
from jaxrd._report.fit import Fit
from jaxrd._report.table import FitTable


@public
def honest_boundary(
    y: Column,
    x: Columns,
    *,
    treated: Column,
    at: Columns,
    M: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    kernel: Literal["optimal", "triangular"] = "optimal",
    h: float | None = None,
    average: bool = False,
    seed: int = 0,
    **keywords: Unpack[BoundaryKeywords],
) -> FitTable | Fit:
    """Honest intervals for the effect at points of the boundary of a treated region.

    With and without treatment, the mean's second derivative is at most `M` in every direction of
    `scale * x`. Weights `a` that reproduce planes at a point `x₀` then have, in each group, a bias
    of at most `M / 2 * (Σ |a| ‖x - c‖² + ‖x₀ - c‖²)` for any `c`. The interval is that of
    Armstrong and Kolesár (2018a, equation 13).

    The table has a row for each point, named in its column `cutoff`, and a band that covers all
    the points at once. Its "left" is the untreated group and its "right" the treated.

    Args:
        x: Up to five scores, as (n, d) or a list of column names. Project longitude and latitude
            to a plane first.
        treated: A boolean column that marks the rows in the treated region.
        at: A point of the boundary, or a sequence or table of them, in the units of `x`.
        M: The bound on the second derivative, which is required. With `treatment`, a pair: the
            outcome's and the treatment's.
        scale: A positive multiplier for each score. `M` and `h` refer to the scaled scores.
        kernel: `"optimal"` minimises `criterion` over the weights themselves. `"triangular"` is
            local linear regression with the kernel `1 - ‖x - x₀‖ / h`.
        h: That kernel's bandwidth, or `None` to minimise `criterion`.
        average: Return a `Fit` for the mean of the effects at the points, tuned for that mean.
        smoothness: `"holder"` bounds the second derivative everywhere. `"taylor"` bounds only
            the error of the tangent plane at each point, which forces `c = x₀`.
        cluster: As in `honest`. The weights are chosen as for independent rows.
        treatment: Who was in fact treated, if the region only makes that likelier. The weights
            are chosen for the outcome, and `average` is the ratio of the two mean jumps.
        covariates: They enter linearly, with each point's own coefficients. `M` then bounds the
            outcome's mean net of them.
        seed: For the simulation behind the band.

    The other options are those of `honest`.

    Raises:
        InputError: If the data or an option cannot be used.

    >>> import numpy as np
    >>> import jaxrd
    >>> random = np.random.default_rng(0)
    >>> scores = random.uniform(-1, 1, (5000, 2))
    >>> failed = (scores < 0).any(1)
    >>> y = scores.sum(1) + failed + random.normal(size=5000)
    >>> table = jaxrd.honest_boundary(y, scores, treated=failed, at=[(0, 0.5), (0.5, 0)], M=1)
    >>> ((table.band_lower < 1) & (1 < table.band_upper)).tolist()
    [True, True]
    """
    chosen = RegionOptions(treated=treated, M=M, scale=scale, kernel=kernel, h=h, **keywords)
    return fit_boundary(read_boundary(y, x, at, chosen), average, seed)
