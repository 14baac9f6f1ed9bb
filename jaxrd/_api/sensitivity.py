"""`sensitivity`: how an honest interval depends on the smoothness bound."""

from typing import Unpack

from numpy.typing import ArrayLike

from jaxrd._data.entry import public
from jaxrd._data.keywords import Column, FitOptions, SearchKeywords
from jaxrd._data.request import read_request
from jaxrd._designs.cutoff.sensitivity import fit_bounds
from jaxrd._report.table import FitTable


@public
def sensitivity(
    y: Column, x: Column, *, M: ArrayLike, null: float = 0.0, **keywords: Unpack[SearchKeywords]
) -> FitTable:
    """One `honest` fit for each bound in the sequence `M`, and the breakdown value.

    `breakdown` is the smallest bound whose interval holds `null`. It is solved for, with the
    bandwidth optimised afresh unless `h` is given, so it need not lie on the grid or within it.
    It is 0 if even the conventional interval holds `null`, and infinite if no interval does.
    The summary gives the warnings of the fit at that bound, which may rest on few rows.

    In a fuzzy design `M` is a sequence of pairs, and `breakdown` is the outcome's bound. The
    treatment's is interpolated between the pairs. Beyond them both bounds scale together, in the
    ratio of the nearest pair. Among pairs with the same outcome's bound, the largest counts.

    The other options are those of `honest`.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("linear", 2000, seed=0)
    >>> table = jaxrd.sensitivity(sample.y, sample.x, M=[1, 10, 100], h=0.5)
    >>> (table.ci_lower > 0).tolist(), 10 < table.breakdown < 100
    ([True, True, False], True)
    """
    request = read_request(y, x, FitOptions(M=M, **keywords), varies="M")
    return fit_bounds(request, M, null)
