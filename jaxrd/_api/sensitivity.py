"""`sensitivity`: how an honest interval depends on the smoothness bound."""

from typing import Unpack

from numpy.typing import ArrayLike

from jaxrd._data.entry import public
from jaxrd._data.keywords import Column, Columns, Directions, SearchKeywords
from jaxrd._designs.slope_sensitivity import vary_bound
from jaxrd._report.table import FitTable


@public
def sensitivity(
    y: Column,
    x: Columns,
    *,
    M: ArrayLike | None = None,
    C: ArrayLike | None = None,
    null: float = 0.0,
    direction: Directions = "increasing",
    norm: float = 1,
    scale: ArrayLike | None = None,
    **keywords: Unpack[SearchKeywords],
) -> FitTable:
    """One `honest` fit for each bound in the sequence `M`, and the breakdown value.

    `breakdown` is the smallest bound whose interval holds `null`. It is solved for, with the
    bandwidth optimised afresh unless `h` is given, so it need not lie on the grid or within it.
    It is 0 if even the conventional interval holds `null`, and infinite if no interval does.
    The summary gives the warnings of the fit at that bound, which may rest on few rows.

    In a fuzzy design `M` is a sequence of pairs, and `breakdown` is the outcome's bound. The
    treatment's is interpolated between the pairs. Beyond them both bounds scale together, in the
    ratio of the nearest pair. Among pairs with the same outcome's bound, the largest counts.

    `M="near"` takes that rule's bound, times 1/4, 1/2, 1, 2 and 4.

    The other options are those of `honest`. With a sequence `C` in place of `M`, the fits and the
    options are those of `monotone`, whose `criterion` is `"flci"` unless given. The table's `M` and
    `breakdown` then hold values of `C` (Kwon and Kwon 2020, section 6).

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("linear", 2000, seed=0)
    >>> table = jaxrd.sensitivity(sample.y, sample.x, M=[1, 10, 100], h=0.5)
    >>> (table.ci_lower > 0).tolist(), 10 < table.breakdown < 100
    ([True, True, False], True)
    """
    given = {"direction": direction, "norm": norm, "scale": scale, **keywords}
    return vary_bound(y, x, M, C, null, given)
