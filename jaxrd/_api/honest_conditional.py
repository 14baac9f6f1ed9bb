"""`honest_conditional`: the effect at a cutoff for given values of continuous covariates."""

from typing import Literal, Unpack

from numpy.typing import ArrayLike

from jaxrd._data.boundary import read_conditional
from jaxrd._data.entry import public
from jaxrd._data.keywords import Column, Columns, ConditionalKeywords, RegionOptions
from jaxrd._designs.boundary.points import fit_points
from jaxrd._report.table import FitTable


@public
def honest_conditional(
    y: Column,
    x: Column,
    *,
    given: Columns,
    at: Columns,
    M: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    kernel: Literal["optimal", "triangular"] = "optimal",
    h: float | None = None,
    seed: int = 0,
    **keywords: Unpack[ConditionalKeywords],
) -> FitTable:
    """Honest intervals for the jump at the cutoff among units with given values of covariates.

    This is `honest_boundary` with the scores `(x, given)` and the points `(cutoff, at)`
    (Armstrong and Kolesár 2018a, Appendix B.2). Precision falls quickly with each covariate. For a
    covariate with few values, use `honest_batch` or `honest_difference` with `by`.

    The table has a row for each value, named in its column `cutoff`, and a band that covers all
    the values at once.

    Args:
        given: One to four continuous covariates.
        at: Their values: a sequence of numbers for one covariate, or of tuples for several.
        M: The bound on the mean's second derivative in any direction of the scaled columns.
        scale: A multiplier for `x`, and then one for each covariate. Like `M`, it is required.
            The second derivative in a column is at most `M * scale**2`.
        kernel, h, smoothness, cluster, treatment, covariates, seed: As in `honest_boundary`.

    The other options are those of `honest`.

    Raises:
        InputError: If the data or an option cannot be used.

    >>> import numpy as np
    >>> import jaxrd
    >>> random = np.random.default_rng(0)
    >>> x, age = random.uniform(-1, 1, 5000), random.uniform(20, 60, 5000)
    >>> y = x + (x >= 0) * age / 10 + random.normal(size=5000)
    >>> table = jaxrd.honest_conditional(y, x, given=age, at=[30, 50], M=1, scale=[1, 0.05])
    >>> table.estimate.round().tolist()
    [3.0, 5.0]
    """
    chosen = RegionOptions(M=M, scale=scale, kernel=kernel, h=h, **keywords)
    return fit_points(read_conditional(y, x, given, at, chosen), seed)
