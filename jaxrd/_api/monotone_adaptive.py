"""`monotone_adaptive`: a one-sided limit that needs no bound on the slope."""

import math
from collections.abc import Sequence
from typing import Literal, Unpack

from jaxrd._data.entry import public
from jaxrd._data.keywords import Column, Columns, RegionKeywords, RegionOptions
from jaxrd._designs.monotone import adapt_limit
from jaxrd._report.small_results import AdaptiveBound


@public
def monotone_adaptive(
    y: Column,
    x: Columns,
    *,
    C_range: Sequence[float],
    side: Literal["lower", "upper"],
    C: float = math.inf,
    grid: int | None = None,
    alpha: float = 0.05,
    **keywords: Unpack[RegionKeywords],
) -> AdaptiveBound:
    """A one-sided limit that is honest for any monotone mean, and tighter the flatter it is.

    It is the tightest of several limits, each the best for one Lipschitz constant in `C_range`, at
    a level `tau` that makes them hold together (Kwon and Kwon 2020, Procedure 2).

    Args:
        C_range: The least and the greatest Lipschitz constant at which the limit should be nearly
            optimal. Coverage does not depend on it.
        side: `"lower"` or `"upper"`. With an infinite `C`, a lower limit needs treatment to go to
            the rows whose outcomes would be lower, and an upper limit the reverse (Lemma 4.1).
        C: The Lipschitz constant up to which the limit is honest.
        grid: How many evenly spaced constants to use, up to 16. `None` adds one at a time until
            the length ratio changes by at most 0.005.
        alpha: One minus the confidence level, below 0.5.

    The other options are those of `monotone`.

    Raises:
        InputError: If the data or an option cannot be used, or `side` is impossible.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("cube_root", 1000, seed=1)
    >>> limit = jaxrd.monotone_adaptive(sample.y, sample.x, C_range=(0.2, 1), side="upper")
    >>> sample.effect < limit.bound and limit.length_ratio < 1.07
    True
    """
    return adapt_limit(y, x, C_range, side, C, grid, RegionOptions(alpha=alpha, **keywords))
