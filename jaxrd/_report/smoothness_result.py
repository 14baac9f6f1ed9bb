"""`SmoothnessBound`: how rough the data show the mean to be."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from jaxrd._report import description, text
from jaxrd._report.description import Description, Lines
from jaxrd._report.stored import Described


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SmoothnessBound(Described):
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
    _description: Description


class Roughness(Description):
    """`method.smoothness` may be `"lipschitz"`."""

    block_size: int = 0  # this and the next: for M
    triples: Sequence[int] = ()
    direction: Sequence[str | None] = ()  # this and the next two: for C
    norm: float = 1
    scale: Sequence[float] = (1,)

    @property
    def _symbol(self) -> str:
        return "C" if self.direction else "M"

    def title(self) -> str:
        kind = description.CLASSES[self.method.smoothness]
        return f"Lower bound on {self._symbol} ({kind} class) for {self.names.y} {self.place}"

    def _compared(self) -> Lines:
        if not self.direction:
            return [
                ("Block size", text.counted(self.block_size, "distinct value")),
                ("Triples of blocks", "{:,} left and {:,} right".format(*self.triples)),
            ]
        lines = [("Direction", ", ".join(each or "none" for each in self.direction))]
        if list(self.scale) != [1]:
            weights = ", ".join(f"{weight:g}" for weight in self.scale)
            lines.append(("Distance", f"{self.norm:g}-norm, scaled by {weights}"))
        return lines

    def blocks(self, result: Any) -> list[Lines]:
        (left, right), level = (
            description.SIDES if self.treated else description.GROUPS,
            text.level(self.alpha),
        )
        results = [
            (label, f"estimate {text.number(estimate)}; {level} lower limit {text.number(limit)}")
            for label, estimate, limit in [
                ("Both sides", result.estimate, result.ci_lower),
                (left.capitalize(), result.estimate_left, result.ci_lower_left),
                (right.capitalize(), result.estimate_right, result.ci_lower_right),
            ]
        ]
        rows = (description.ROWS_USED, f"{result.n_left:,} {left} and {result.n_right:,} {right}")
        dropped = description.dropped_line(result.n_dropped)
        return [results, [*self._compared(), *self._sampling(), rows, *dropped]]

    def _sampling(self) -> Lines:
        clusters = [[], ["clusters"], ["two-way clusters"]][self.cluster_ways]
        found = [*description.adjustments(self), *clusters]
        return [("Sample", ", ".join(found))] if found else []

    def _one_side(self, result: Any) -> str:
        """Why a side's line of the table can reject more than the verdict does."""
        limits = result.ci_lower_left, result.ci_lower_right
        if text.number(max(result.ci_lower, *limits)) == text.number(result.ci_lower):
            return ""
        side = (description.SIDES if self.treated else description.GROUPS)[limits[1] > limits[0]]
        return (
            f" Taken alone, the {side} side rejects {self._symbol} below "
            f"{text.number(max(limits))}, which is valid only if you chose that side first."
        )

    def notes(self, result: Any) -> list[str]:
        symbol, meaning = self._symbol, "slope" if self.direction else "second derivative"
        verdict = f"do not reject any value of {symbol}, even 0"
        if result.ci_lower:
            verdict = f"reject {symbol} below {text.number(result.ci_lower)}"
        x = f"{self.names.x}, measured in days" if self.has_dates else self.names.x
        y = f"{self.names.y} (net of covariates)" if self.is_adjusted else self.names.y
        return [
            f"{symbol} bounds the {meaning} of the mean of {y} in {x}. At the "
            f"{text.level(self.alpha)} level, both sides together {verdict}."
            f"{self._one_side(result)} Data cannot show that a value is large enough, so use this "
            f"to check your choice of {symbol}, not to make it."
        ]
