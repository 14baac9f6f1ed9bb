"""`efficiency_bound`: the most that adapting to a smooth function could gain."""

from typing import Literal

from jaxrd._data.entry import public
from jaxrd._data.keywords import Backend, Column, Cutoff, FitOptions, Span, Table, Treated
from jaxrd._designs.smoothness import bound_efficiency
from jaxrd._report.small_results import EfficiencyBound


@public
def efficiency_bound(
    y: Column,
    x: Column,
    *,
    M: float | Literal["near"] | None,
    data: Table | None = None,
    cutoff: Cutoff = 0.0,
    treated: Treated = ">=",
    smoothness: Literal["taylor"] = "taylor",
    order: int = 1,
    donut: Span = 0.0,
    alpha: float = 0.05,
    beta: float = 0.8,
    weights: Column | None = None,
    sigma2: Column | None = None,
    backend: Backend = "auto",
) -> EfficiencyBound:
    """How much shorter than the optimal intervals any honest interval could be, at best.

    An interval that stays honest over the class may try to be short when the regression function
    is smoother, say by estimating `M`. Even at a polynomial, its length is at least these shares
    of the minimax intervals' (Armstrong and Kolesár 2018a, equations 28 and 30).

    Args:
        y, x, data, cutoff, treated, donut, weights, backend: As in `honest`. The outcome enters
            only through the pilot variances and the rule of thumb.
        M: The bound on derivative `order + 1`, or `None` or `"near"` for a rule of thumb.
        smoothness: Only `"taylor"`, the class whose optimal intervals are known.
        order: The degree of the Taylor expansion, 0 to 2.
        alpha: One minus the confidence level.
        beta: The quantile of excess length at which one-sided intervals are compared.
        sigma2: Each row's known variance, in place of the pilot's.

    Raises:
        InputError: If the data or an option cannot be used.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("quadratic", 5000, seed=1)
    >>> bound = jaxrd.efficiency_bound(sample.y, sample.x, M=8)
    >>> round(bound.flci, 2), round(bound.oci, 2)
    (0.96, 0.97)
    """
    chosen = FitOptions.among(locals())
    return bound_efficiency(y, x, chosen)
