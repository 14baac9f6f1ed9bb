"""`Power`: what a planned study can detect."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxrd._numerics.types import Floats
from jaxrd._report import plots, text
from jaxrd._report.cutoff_wording import LocalFit
from jaxrd._report.description import CRITERIA, Lines, dropped_line
from jaxrd._report.stored import Described
from jaxrd._report.text import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PowerPlan(LocalFit):
    has_pilot: bool
    is_discrete: bool
    inflation: float  # of the modelled standard error, to match the pilot's own
    clusters: Sequence[int]  # by way
    first_stage_std_error: float
    curve: Floats  # effects, and the power against the worst bias and with none

    def title(self) -> str:
        plain = super().title()
        return f"Power of a {plain[0].lower()}{plain[1:]}"

    def variance(self) -> str:
        if self.method.se == "supplied":
            return "as given"
        within = ", with a covariance within clusters" if self.clusters else ""
        return f"from the pilot outcome{within}"

    def _size(self, rows: float, result: Any) -> str:
        has_cells = self.is_weighted and not self.method.is_survey
        counts = " by ".join(f"{math.ceil(each * rows / result.n):,}" for each in self.clusters)
        size = f"{rows:,} observations" if has_cells else f"{rows:,}"
        return f"{size} in {counts} clusters" if counts else size

    def blocks(self, result: Any) -> list[Lines]:
        target, scale = _percent(result.target), result.std_error
        found = f"{number(result.detectable_effect, scale)} with {target} power"
        if math.isinf(result.detectable_effect):
            found = f"none has {target} power"
        answer = [("Detectable effect", found)]
        if result.effect is not None:
            needed = f"no number gives {target} power"
            if result.rows_needed < math.inf:
                needed = f"{self._size(result.rows_needed, result)} for {target} power"
            power = f"{result.power:.1%} for an effect of {number(result.effect)}"
            answer += [("Power", power), ("Rows needed", needed)]
        bounds, first_stage = number(result.M), []
        if self.is_fuzzy:
            bounds += f" (treatment {number(result.M_treatment)})"
            error = number(self.first_stage_std_error)
            first_stage = [
                ("First stage", f"{number(result.first_stage)} (standard error {error})")
            ]
        h = "/".join(dict.fromkeys(map(number, (result.h_left, result.h_right))))
        design = [
            ("Rows", self._size(result.n, result)),
            *dropped_line(result.n_dropped),
            ("Standard error", number(scale, scale)),
            ("Worst-case bias", number(result.max_bias, scale)),
            *first_stage,
            ("M", bounds),
            ("Bandwidth", f"{h}{' days' if self.has_dates else ''} ({self._criterion})"),
        ]
        return [answer, design + self._assignment() + self._choices()]

    @property
    def _criterion(self) -> str:
        return CRITERIA[self.method.criterion]

    def notes(self, result: Any) -> list[str]:
        words = [
            f"Power is the chance that the {self.quality.lower()} {text.level(self.alpha)} "
            "interval excludes 0, under the mean within M whose bias hides the effect most."
        ]
        if result.effect is not None:
            more = "clusters" if self.clusters else "rows"
            where = "on the same discrete scores" if self.is_discrete else "at new scores"
            words.append(f"Rows needed counts the whole sample, with {more} like these {where}.")
        if result.rows_needed == math.inf:
            words.append("The bias does not vanish as rows are added, and it can hide this effect.")
        if self.is_fuzzy:
            words.append("The first stage is taken as known: a weaker one would cost power.")
        if self.inflation != 1:
            words.append(
                "One variance for each side does not describe the pilot, so standard errors come "
                f"from its residuals. On these rows that multiplies them by {self.inflation:.2f}."
            )
        return [" ".join(words), self.bound_source()]

    def warn_of_first_stage(self) -> None:
        self.warn(
            "weak",
            "The first stage is weak, or its worst-case bias is over a quarter of it, so these "
            "figures are rough. Plan on more rows, or check the treatment's M.",
        )

    def warn_of_window(self, rows: float, kind: str, cause: str) -> None:
        self.warn(
            kind,
            f"With {rows:,} rows, {cause}, so the normal approximation behind the power may be "
            "poor. Plan on more rows, or check the power by simulation.",
        )


def _percent(share: float) -> str:
    return text.level(1 - share)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Power(Described):
    """What a study can detect, against the worst bias that `M` allows. Immutable and picklable.

    Attributes:
        detectable_effect: The size of the smallest effect with power `target`, on these rows. It
            is infinite if a weak first stage leaves none.
        power: The chance that the interval excludes 0 at `effect`; `None` without one.
        rows_needed: The rows at which that chance reaches `target`: a whole number, infinite if
            none suffice, or `None` without an `effect`.
        effect, target: As given.
        n: The rows given. With `weights`, this and `rows_needed` count the observations in them.
        std_error, max_bias, h_left, h_right: Those expected of a fit on `n` rows.
        M, M_treatment: As in `Fit`.
        first_stage: The treatment's jump, at its own best bandwidth; NaN in a sharp design.
        n_dropped: The rows left out for a missing value.
    """

    __module__ = "jaxrd"

    detectable_effect: float
    power: float | None
    rows_needed: float | None
    effect: float | None
    target: float
    n: int
    std_error: float
    max_bias: float
    h_left: float
    h_right: float
    M: float
    M_treatment: float
    first_stage: float
    n_dropped: int
    _description: PowerPlan

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the power on `n` rows against the effect, and return the Axes."""
        ax, (effects, worst, unbiased) = plots.new_axes(ax), self._description.curve
        ax.plot(effects, worst, color=plots.FIT, label="Against the worst bias")
        ax.plot(effects, unbiased, color=plots.FIT, linestyle=":", label="With no bias")
        ax.axhline(self.target, color=plots.GUIDE, linewidth=1)
        if self.detectable_effect < math.inf:
            at = math.copysign(self.detectable_effect, effects[-1])
            label = f"{_percent(self.target)} power at {at:.3g}"
            ax.axvline(at, color=plots.ALERT, linestyle="--", label=label)
        if self.effect is not None and self.power is not None:
            label = f"{self.power:.0%} power at {self.effect:.3g}"
            ax.plot(self.effect, self.power, "o", color=plots.DATA, label=label)
        ax.set(xlabel=plots.quantity(self._description), ylim=(0, 1.02))
        ax.set_ylabel(f"Power with {self.n:,} rows")
        plots.legend_above(ax)
        return ax
