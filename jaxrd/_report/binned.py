"""`BinnedMeans`: the dots of a regression discontinuity plot."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxrd._methods.local.bin_means import Bins
from jaxrd._numerics.types import Array, Floats
from jaxrd._report import plots, rd_plot, text
from jaxrd._report.description import Description, dropped_line
from jaxrd._report.stored import Described

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BinnedMeans(Described):
    """An outcome's mean in bins of the running variable. Each array has one entry a bin, ascending.

    Attributes:
        side: `"left"` or `"right"` of the cutoff.
        lower, upper: The edges. They are equal where a discrete score has a bin for each value.
        count: The rows in the bin. Empty bins are left out.
        x_mean, mean: The weighted means of the running variable and of the outcome.
        std_error, ci_lower, ci_upper: For the bin's mean; NaN if it has one row or one cluster.
        cutoff, alpha: As given, but the cutoff is 0 for dates, which count in days from it.
        n_dropped: The rows left out for a missing value.
    """

    __module__ = "jaxrd"

    side: Array
    lower: Floats
    upper: Floats
    count: NDArray[np.intp]
    x_mean: Floats
    mean: Floats
    std_error: Floats
    ci_lower: Floats
    ci_upper: Floats
    cutoff: float
    alpha: float
    n_dropped: int
    _description: Description

    def __len__(self) -> int:
        return len(self.mean)

    def summary(self) -> str:
        """The bins in words, as `print` shows them."""
        words = self._description
        return text.page(words.title(), [text.grid(self._rows())], words.notes(self))

    def _repr_html_(self) -> str:
        words = self._description
        return text.html_page(words.title(), [text.html_grid(self._rows())], words.notes(self))

    def to_frame(self) -> "DataFrame":
        """A pandas table with a row for each bin."""
        columns = {name: getattr(self, name) for name in ("side", *Bins._fields)}
        return text.optional_module("pandas", "pandas").DataFrame(columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the means, their intervals and the cutoff. Returns the Axes."""
        ax, bins = plots.new_axes(ax), Bins(*(getattr(self, name) for name in Bins._fields))
        drawn = rd_plot.draw_bins(ax, bins, self.alpha)
        words = self._description
        rd_plot.mark_cutoff(ax, self.cutoff, words.axis_label, words.names.y)
        rd_plot.add_legend(ax, drawn)
        return ax

    def _rows(self) -> list[list[str]]:
        rows = [["Side", "From", "To", "Rows", "Mean", f"{text.level(self.alpha)} interval"]]
        scale = float(self.std_error[self.std_error > 0].min(initial=np.inf))
        for k, error in enumerate(self.std_error):
            limits = text.interval(self.ci_lower[k], self.ci_upper[k], scale)
            rows.append([str(self.side[k]), f"{self.lower[k]:.6g}", f"{self.upper[k]:.6g}"])
            rows[-1] += [f"{self.count[k]:,}", text.number(self.mean[k], scale)]
            rows[-1].append("-" if np.isnan(error) else limits)
        return rows


class Binned(Description):
    bins: int

    def title(self) -> str:
        return f"Means of {self.names.y} in {self.bins:,} bins of {self.axis_label}"

    def notes(self, result: Any) -> list[str]:
        notes = ["Each interval is for its bin's mean. For the jump at the cutoff, use honest()."]
        if single := np.count_nonzero(np.isnan(result.std_error)):
            notes.append(f"Bins with one row or one cluster have no interval: {single:,} here.")
        lines = [*self.reading, *dropped_line(result.n_dropped)]
        return notes + [f"{label}: {value}." for label, value in lines]
