"""`Bandwidth`: the result of a bandwidth selector."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrd._data.specification import Specification
from jaxrd._data.study import Study
from jaxrd._report import text
from jaxrd._report.record import Page, Record, dropped_line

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
class Bandwidth(Record):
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
    _page: Page


def make_bandwidth(
    numbers: Mapping[str, Any], study: Study, specification: Specification, warnings: list[str]
) -> Bandwidth:
    """A `Bandwidth` from the fields that its method has."""
    known = {"grid": np.empty(0), "criterion": np.empty(0), "n_dropped": study.n_dropped, **numbers}
    fields: dict[str, Any] = {
        field.name: int(known.get(field.name, 0))
        if field.type is int
        else known.get(field.name, math.nan)
        for field in dataclasses.fields(Bandwidth)[:-1]
    }
    return Bandwidth(**fields, _page=_page({**known, **fields}, study, specification, warnings))


def _page(
    numbers: Mapping[str, Any], study: Study, specification: Specification, warnings: list[str]
) -> Page:
    def one(name: str) -> str:
        return text.number(numbers[name])

    def both(name: str, form: str = ".4g") -> str:
        return f"{numbers[f'{name}_left']:{form}} left, {numbers[f'{name}_right']:{form}} right"

    names, notes = study.names, [_CAVEAT]
    result = [
        ("Bandwidth", one("h") + " days" * study.has_dates),
        ("Method", METHODS[numbers["method"]]),
        ("Fit", f"local linear, {specification.kernel_name} kernel"),
        ("Rows", both("n", ",")),
        *dropped_line(study.n_dropped),
    ]
    if study.covariates is not None:
        result.append(("Covariates", f"{len(study.covariates.names)}, partialled out"))
    if study.treatment is not None:
        result.append(("Preliminary effect", f"{one('effect')} (first stage {one('first_stage')})"))
        notes.insert(
            0,
            f"The design is fuzzy, so the bandwidth balances the bias and the variance of "
            f"{names['y']} less the preliminary effect times {names['treatment']}.",
        )
    if numbers["method"] == "cv":
        grid = numbers["grid"]
        details = [
            ("Rows predicted", both("predicted", ",.0f")),
            ("Bandwidths tried", f"{len(grid):,} from {grid[0]:.4g} to {grid[-1]:.4g}"),
            ("Least squared error", text.number(numbers["criterion"].min())),
        ]
    else:
        details = [
            ("Step 1 window", f"{one('h1')} (rows: {both('n1', ',')})"),
            (f"Density of {names['x']}", one("density")),
            ("Variance", both("variance")),
            ("Third derivative", one("third_derivative")),
            ("Step 2 windows", f"{both('h2')} (rows: {both('n2', ',')})"),
            ("Second derivative", both("second_derivative")),
            ("Regularisation", both("regularization")),
            ("Kernel constant", one("kernel_constant")),
        ]
    title = f"Bandwidth for the effect on {names['y']} at {names['x']} = {names['cutoff']}"
    return Page(title=title, blocks=[result, details], notes=text.paragraphs(notes, warnings))
