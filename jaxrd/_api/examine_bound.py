"""`examine_bound`: one page on why the smoothness bound is what it is."""

from typing import Unpack

from numpy.typing import ArrayLike

from jaxrd._data.entry import public
from jaxrd._data.keywords import Column, Columns, FitOptions, SearchKeywords
from jaxrd._designs.cutoff.examination import examine
from jaxrd._report.bound_report import BoundReport


@public
def examine_bound(
    y: Column,
    x: Column,
    *,
    M: ArrayLike | None = None,
    benchmarks: Columns | None = None,
    null: float = 0.0,
    **keywords: Unpack[SearchKeywords],
) -> BoundReport:
    """`honest`, and a report on its bound `M` for an appendix.

    The report gives what `M` means in the outcome's units and where it comes from; the fit without
    far rows; the least favourable mean; the breakdown values; the curvature at placebo points; and
    the fit at benchmarks' bounds. None of it can exclude a bend within a bandwidth of the cutoff.

    In a fuzzy design both bounds scale together towards a breakdown value, which is the outcome's.
    Only the main fit issues warnings: each table keeps its own.

    Args:
        benchmarks: Outcomes from before treatment, in the units of `y`. Each gets the bound of the
            rule that `M` names, or of the rule of thumb if `M` is a number: on the main fit's
            complete rows, and with no covariates.
        null: The effect that the breakdown values, and a change of verdict, refer to.

    The other options are those of `honest`.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("linear", 2000, seed=0)
    >>> report = jaxrd.examine_bound(sample.y, sample.x, M=1)
    >>> report.fit.M < report.breakdown_at_h < report.breakdown, len(report.trimming)
    (True, 7)
    """
    return examine(y, x, FitOptions(M=M, **keywords), benchmarks, null)
