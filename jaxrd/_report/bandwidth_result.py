"""`Bandwidth`: the result of a bandwidth selector."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrd._report import text
from jaxrd._report.description import SIDES, Description, Lines, dropped_line
from jaxrd._report.stored import Described

METHODS = {
    "ik": "Imbens-Kalyanaraman (2012)",
    "ik2010": "Imbens-Kalyanaraman (2010 working paper)",
    "ik_unregularized": "Imbens-Kalyanaraman without regularisation",
    "dm": "DesJardins-McCall",
    "cv": "Ludwig-Miller cross-validation",
}
_CAVEAT = (
    "This bandwidth aims at a precise point estimate. A conventional interval at it ignores the "
    "bias and can undercover: pass it to honest() as h, or let honest() choose its own."
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bandwidth(Described):
    """A bandwidth for local linear regression, and the quantities behind it.

    The names follow Imbens and Kalyanaraman (2010), section 6.2. Those that a method does not use
    are NaN, 0 if they are counts, or empty. With covariates, the outcome and the treatment are net
    of them. In a fuzzy design the variances, second derivatives and regularisation terms belong to
    `y - effect * treatment`, and the other quantities to `y`.

    Attributes:
        h: The bandwidth: the distance from the cutoff at which the kernel ends.
        method: The selector.
        n_left, n_right: The rows on each side.
        n_dropped: The rows left out for a missing value.
        kernel_constant: `C_K`.
        x_sd: The running variable's standard deviation.
        h1, n1_left, n1_right: Step 1's pilot bandwidth, and the rows within it.
        density: The running variable's density at the cutoff.
        mean_left, mean_right, variance_left, variance_right: The outcome's, within `h1`.
        third_derivative: That of a global cubic with a jump.
        h2_left, h2_right, n2_left, n2_right: Step 2's pilot bandwidths, and the rows within them.
        second_derivative_left, second_derivative_right: Those of quadratics within `h2`.
        regularization_left, regularization_right: Step 3's terms.
        effect, first_stage: A fuzzy design's preliminary estimates.
        grid, criterion: The cross-validation curve: ascending bandwidths, and the sum of squared
            prediction errors at each, which is infinite where some row cannot be predicted.
    """

    __module__ = "jaxrd"

    h: float
    method: str
    n_left: int
    n_right: int
    n_dropped: int
    kernel_constant: float
    x_sd: float
    h1: float
    n1_left: int
    n1_right: int
    density: float
    mean_left: float
    mean_right: float
    variance_left: float
    variance_right: float
    third_derivative: float
    h2_left: float
    h2_right: float
    n2_left: int
    n2_right: int
    second_derivative_left: float
    second_derivative_right: float
    regularization_left: float
    regularization_right: float
    effect: float
    first_stage: float
    grid: NDArray[np.float64]
    criterion: NDArray[np.float64]
    _description: Description


def make_bandwidth(fields: Mapping[str, Any], description: Description) -> Bandwidth:
    """A `Bandwidth` from the fields that its method has."""
    unused: dict[object, Any] = {int: 0, float: math.nan}
    values = {
        field.name: fields.get(field.name, unused.get(field.type, np.empty(0)))
        for field in dataclasses.fields(Bandwidth)[:-1]
    }
    values.update((name, int(values[name])) for name in values if name.startswith("n"))  # counts
    return Bandwidth(**values, _description=description)


class Selector(Description):
    predicted: Sequence[float] = ()  # the rows on each side, in cross-validation

    def title(self) -> str:
        return f"Bandwidth for the effect on {self.names.y} {self.place}"

    def blocks(self, result: Any) -> list[Lines]:
        def one(name: str) -> str:
            return text.number(getattr(result, name))

        def both(name: str, form: str = ".4g") -> str:
            return ", ".join(f"{getattr(result, f'{name}_{side}'):{form}} {side}" for side in SIDES)

        lines = [
            ("Bandwidth", f"{one('h')} days" if self.has_dates else one("h")),
            ("Method", METHODS[result.method]),
            ("Fit", f"local linear, {self.kernel} kernel"),
            ("Rows", both("n", ",")),
            *dropped_line(result.n_dropped),
        ]
        if self.is_adjusted:
            lines.append(("Covariates", f"{len(self.names.covariates)}, partialled out"))
        if self.is_fuzzy:
            effect = f"{one('effect')} (first stage {one('first_stage')})"
            lines.append(("Preliminary effect", effect))
        if result.method == "cv":
            grid = result.grid
            details = [
                ("Rows predicted", "{:,.0f} left, {:,.0f} right".format(*self.predicted)),
                ("Bandwidths tried", f"{len(grid):,} from {grid[0]:.4g} to {grid[-1]:.4g}"),
                ("Least squared error", text.number(result.criterion.min())),
            ]
        else:
            details = [
                ("Step 1 window", f"{one('h1')} (rows: {both('n1', ',')})"),
                (f"Density of {self.names.x}", one("density")),
                ("Variance", both("variance")),
                ("Third derivative", one("third_derivative")),
                ("Step 2 windows", f"{both('h2')} (rows: {both('n2', ',')})"),
                ("Second derivative", both("second_derivative")),
                ("Regularisation", both("regularization")),
                ("Kernel constant", one("kernel_constant")),
            ]
        return [lines, details]

    def notes(self, result: Any) -> list[str]:
        fuzzy = (
            "The design is fuzzy, so the bandwidth balances the bias and the variance of "
            f"{self.names.y} less the preliminary effect times {self.names.treatment}."
        )
        return [fuzzy, _CAVEAT] if self.is_fuzzy else [_CAVEAT]
