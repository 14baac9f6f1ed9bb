"""`DensityTest`: whether the score's density jumps at the cutoff."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from jaxrd._methods.local.bin_means import fitted_curve
from jaxrd._methods.local.kernels import TRIANGULAR
from jaxrd._numerics.types import Floats
from jaxrd._report import plots, text
from jaxrd._report.description import ROWS_USED, Description, Lines, dropped_line
from jaxrd._report.stored import Described

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BANDWIDTHS_SHOWN, _MOST_BARS = 3, 30  # on a side


class Bars(TypedDict):
    """The histogram, by side and nearest bin first. Plain data, because it is pickled."""

    centres: list[Floats]  # distances from the cutoff
    heights: list[Floats]
    cutoff: float
    x_label: str


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DensityTest(Described):
    """An honest test that the score's density is continuous at the cutoff.

    Attributes:
        density_left, density_right: The density's limits at the cutoff.
        estimate, std_error, max_bias: Right minus left, its standard error and worst-case bias.
        ci_lower, ci_upper, p_value: The honest interval for that jump, and the test of none.
        M: The bound on the density's second derivative.
        h, width: The bandwidth, and the width of a bin.
        alpha: One minus the confidence level.
        n_left, n_right: The rows in the bins within the bandwidth.
        n_dropped: The rows left out for a missing score.
        warnings: The reasons to treat the result with care.
    """

    __module__ = "jaxrd"

    density_left: float
    density_right: float
    estimate: float
    std_error: float
    max_bias: float
    ci_lower: float
    ci_upper: float
    p_value: float
    M: float
    h: float
    width: float
    alpha: float
    n_left: int
    n_right: int
    n_dropped: int
    warnings: tuple[str, ...]
    _bars: Bars
    _description: Description

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the histogram near the cutoff and each side's fit. Returns the Axes.

        Narrow bins are drawn several to a bar.
        """
        ax, bars = plots.new_axes(ax), self._bars
        shown = [np.count_nonzero(side <= _BANDWIDTHS_SHOWN * self.h) for side in bars["centres"]]
        merged = min(-(-max(shown) // _MOST_BARS), *shown)
        sides = zip((-1, 1), bars["centres"], bars["heights"], shown, strict=True)
        for sign, centres, heights, count in sides:
            middle, mean = (
                values[: count - count % merged].reshape(-1, merged).mean(1)
                for values in (centres, heights)
            )
            histogram = ax.bar(
                bars["cutoff"] + sign * middle, mean, merged * self.width, color="0.8", ec="white"
            )
            mass = TRIANGULAR(centres, self.h)
            inside = mass > 0
            span = np.array([0, min(self.h, centres[-1])])
            curve = fitted_curve(centres[inside], heights[inside], mass[inside], 1, span)
            (line,) = ax.plot(bars["cutoff"] + sign * span, curve, color="C0", linewidth=2)
        ax.axvline(bars["cutoff"], color="0.55", linestyle="--", linewidth=1)
        ax.margins(y=0.15)
        ax.legend([histogram, line], ["Histogram", "Local fit"], frameon=False)
        jump = text.number(self.estimate, self.std_error or self.max_bias)
        title = f"Jump {jump}, p-value {text.p_value(self.p_value)}"
        ax.set_title(plots.literal(title), fontsize="medium")
        ax.set(xlabel=plots.literal(bars["x_label"]), ylabel="Density")
        return ax


class Density(Description):
    step: float  # of the lattice; 0 for a continuous score

    def title(self) -> str:
        return f"Density test of {self.names.x} at {self.names.cutoff}"

    def blocks(self, result: Any) -> list[Lines]:
        scale = result.std_error or result.max_bias
        show, level = functools.partial(text.number, scale=scale), text.level(result.alpha)
        results = [
            ("Density", f"{show(result.density_left)} left and {show(result.density_right)} right"),
            ("Jump", show(result.estimate)),
            (f"Honest {level} interval", text.interval(result.ci_lower, result.ci_upper, scale)),
            ("Standard error", show(result.std_error)),
            ("Worst-case bias", show(result.max_bias)),
            ("p-value against 0", text.p_value(result.p_value)),
        ]
        lattice = f", on a lattice of step {text.number(self.step)}" if self.step else ""
        method = [
            ("Bandwidth", text.number(result.h)),
            ("Bin width", text.number(result.width) + lattice),
            (ROWS_USED, f"{result.n_left:,} left and {result.n_right:,} right"),
        ]
        return [results, [*method, *self.reading, *dropped_line(result.n_dropped)]]

    def notes(self, result: Any) -> list[str]:
        source = ", a rule of thumb" if self.method.rule_of_thumb else ""
        return [
            "The test assumes that the density's second derivative is at most "
            f"M = {text.number(result.M)}{source}. A large p-value does not rule out sorting: the "
            "interval shows which jumps remain possible."
        ]
