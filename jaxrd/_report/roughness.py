"""`SmoothnessBound`: how rough the data show the mean to be."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._report import text
from jaxrd._report.record import Page, Record, dropped_line

CLASSES = {"holder": "Hölder", "taylor": "Taylor", "lipschitz": "Lipschitz"}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SmoothnessBound(Record):
    """Lower bounds on the smoothness constant: `M`, or `C` for the Lipschitz class.

    Where a column says who is treated, left stands for the untreated and right for the treated.

    Attributes:
        estimate: From both sides. It exceeds the true constant at most half of the time.
        ci_lower: From both sides. It exceeds the true constant with probability at most `alpha`.
        estimate_left, estimate_right, ci_lower_left, ci_lower_right: The same from one side.
        smoothness: The class.
        alpha: One minus the confidence level.
        n_left, n_right: The rows compared on each side.
        n_dropped: The rows left out for a missing value.
    """

    __module__ = "jaxrd"

    estimate: float
    ci_lower: float
    estimate_left: float
    estimate_right: float
    ci_lower_left: float
    ci_lower_right: float
    smoothness: str
    alpha: float
    n_left: int
    n_right: int
    n_dropped: int
    _page: Page


class Evidence(NamedTuple):
    """What was compared, for the reader."""

    names: Mapping[str, str]
    has_dates: bool
    sides: tuple[str, str]
    lines: list[tuple[str, str]]
    rows: list[int]
    n_dropped: int
    warnings: list[str]


def make_smoothness_bound(
    bounds: NDArray[np.float64], smoothness: str, alpha: float, evidence: Evidence
) -> SmoothnessBound:
    """`bounds` holds the estimates and then the lower limits, each pooled, left and right."""
    estimates, limits = bounds.tolist()
    names, level, (n_left, n_right) = evidence.names, text.level(alpha), evidence.rows
    left, right = evidence.sides
    labels = ("Both sides", left.capitalize(), right.capitalize())
    results = [
        (label, f"estimate {text.number(estimate)}; {level} lower limit {text.number(limit)}")
        for label, estimate, limit in zip(labels, estimates, limits, strict=True)
    ]
    lines = [*evidence.lines, ("Rows used", f"{n_left:,} {left} and {n_right:,} {right}")]
    symbol, meaning = ("C", "slope") if smoothness == "lipschitz" else ("M", "second derivative")
    verdict = f"At the {level} level, the data do not reject any value of {symbol}, even 0."
    if limits[0]:
        verdict = f"At the {level} level, the data reject {symbol} below {text.number(limits[0])}."
    note = (
        f"{symbol} bounds the {meaning} of the mean of {names['y']} in {names['x']}"
        f"{', measured in days' * evidence.has_dates}. {verdict} Data cannot show that a value "
        f"is large enough, so use this to check your choice of {symbol}, not to make it."
    )
    page = Page(
        title=f"Lower bound on {symbol} ({CLASSES[smoothness]} class) for {names['y']} "
        f"at {names['x']} = {names['cutoff']}",
        blocks=[results, lines + dropped_line(evidence.n_dropped)],
        notes=text.paragraphs([note], evidence.warnings),
    )
    return SmoothnessBound(
        estimate=estimates[0],
        ci_lower=limits[0],
        estimate_left=estimates[1],
        estimate_right=estimates[2],
        ci_lower_left=limits[1],
        ci_lower_right=limits[2],
        smoothness=smoothness,
        alpha=alpha,
        n_left=n_left,
        n_right=n_right,
        n_dropped=evidence.n_dropped,
        _page=page,
    )
