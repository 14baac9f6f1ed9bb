"""`honest_bme`: an interval for a discrete score that needs no smoothness bound."""

import math

from jaxrd._data.entry import public
from jaxrd._data.keywords import Backend, Column, Cutoff, FitOptions, Span, Table, Treated
from jaxrd._designs.cutoff.bme import fit_misspecified
from jaxrd._report.fit import Fit


@public
def honest_bme(
    y: Column,
    x: Column,
    *,
    data: Table | None = None,
    cutoff: Cutoff = 0.0,
    treated: Treated = ">=",
    h: Span = math.inf,
    order: int = 1,
    alpha: float = 0.05,
    backend: Backend = "auto",
) -> Fit:
    """An honest interval for a sharp design with a discrete score, without a bound `M`.

    It assumes that on each side the polynomial's error at the cutoff is no larger than its largest
    error `δ` at a support point in the window. The interval spans the usual ones for
    `estimate ± δ_left ± δ_right` over all support points (Kolesár and Rothe 2018).

    `max_bias` is the larger of the two shifts that give the limits, `p_value` the smallest `alpha`
    whose interval excludes 0, and `critical_value` half the length in standard errors. `M` and
    `pilot_std_error` are NaN.

    Args:
        y, x, data, cutoff, treated, backend: As in `honest`.
        h: The window's half-width, or a pair (left, right). Rows exactly that far away count, and
            all rows count equally. The default takes every row.
        order: The degree of the polynomial on each side, 0 to 5.
        alpha: One minus the confidence level.

    Raises:
        InputError: If the score is continuous, if a side of the window has more than 1,000 support
            points, or if other data or an option cannot be used.

    >>> import numpy as np
    >>> import jaxrd
    >>> age = np.repeat(np.arange(12, 24), 200)
    >>> y = 0.1 * age + (age >= 18) + np.random.default_rng(0).normal(size=len(age))
    >>> fit = jaxrd.honest_bme(y, age, cutoff=18, h=4)
    >>> fit.ci_lower < 1 < fit.ci_upper
    True
    """
    chosen = FitOptions.among(locals())
    return fit_misspecified(y, x, chosen)
