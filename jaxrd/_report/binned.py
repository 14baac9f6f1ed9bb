"""`BinnedMeans`: the dots of a regression discontinuity plot."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxrd._methods.local.bin_means import Bins
from jaxrd._numerics.types import Array, Floats
from jaxrd._report import plots, rd_plot, text
from jaxrd._report.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BinnedMeans(Stored):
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
    _x_label: str
    _y_label: str
    _notes: list[str]

    def __len__(self) -> int:
        return len(self.mean)

    def summary(self) -> str:
        """The bins in words, as `print` shows them."""
        return text.page(self._title(), [text.grid(self._rows())], self._notes)

    __repr__ = summary

    def _repr_html_(self) -> str:
        return text.html_page(self._title(), [text.html_grid(self._rows())], self._notes)

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON: NaN becomes `None`."""
        return {k: text.json_ready(v) for k, v in vars(self).items() if not k.startswith("_")}

    def to_frame(self) -> "DataFrame":
        """A pandas table with a row for each bin."""
        columns = {name: getattr(self, name) for name in ("side", *Bins._fields)}
        return text.optional_module("pandas", "pandas").DataFrame(columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the means, their intervals and the cutoff. Returns the Axes."""
        ax, bins = plots.new_axes(ax), Bins(*(getattr(self, name) for name in Bins._fields))
        drawn = rd_plot.draw_bins(ax, bins, self.alpha)
        rd_plot.mark_cutoff(ax, self.cutoff, self._x_label, self._y_label)
        rd_plot.add_legend(ax, drawn)
        return ax

    def _title(self) -> str:
        return f"Means of {self._y_label} in {len(self):,} bins of {self._x_label}"

    def _rows(self) -> list[list[str]]:
        rows = [["Side", "From", "To", "Rows", "Mean", f"{text.level(self.alpha)} interval"]]
        scale = float(self.std_error[self.std_error > 0].min(initial=np.inf))
        for k, error in enumerate(self.std_error):
            limits = text.interval(self.ci_lower[k], self.ci_upper[k], scale)
            rows.append([str(self.side[k]), f"{self.lower[k]:.6g}", f"{self.upper[k]:.6g}"])
            rows[-1] += [f"{self.count[k]:,}", text.number(self.mean[k], scale)]
            rows[-1].append("-" if np.isnan(error) else limits)
        return rows
