"""`FitTable`: many honest intervals, one to a row."""

import dataclasses
from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._data import validate
from jaxrd._numerics.types import Array, Floats
from jaxrd._report import boundary_plots, plots, text
from jaxrd._report.description import Description
from jaxrd._report.fit import SCALARS, Numbers
from jaxrd._report.table_cells import Cells

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_MOST_ROWS_SHOWN = 30
_LABELS = ("group", "cutoff", "outcome")


class Labelling(NamedTuple):
    """The columns of a `FitTable` that come from the call, and not from an estimate."""

    group: Any
    cutoff: Any
    outcome: Any
    status: Array
    n_dropped: Any


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FitTable(Numbers[Floats, NDArray[np.int64]]):
    """`Fit`'s scalar fields as arrays, with one entry a row. Immutable and picklable.

    Attributes:
        group, cutoff, outcome: Which fit a row is. `group` holds `None` without `by`; `outcome`
            holds column names, or positions where there are none.
        status: `"ok"`, or why the row's numbers are NaN (its `n_left` and `n_right` are then 0).
        band_lower, band_upper: A band that covers all rows at once. `None` unless asked for.
        band_critical_value: The `1 - alpha` quantile `c` of the rows' largest error, in standard
            errors. The band is `estimate ± (max_bias + c * std_error)`, or if that is longer in
            total, each row's own interval at a stricter level. The summary says which.
        breakdown: Only from `sensitivity`: the least `M` or `C` whose interval holds the null.
        donut: In the donut table of `robustness`, each row's radius; else `None`.
    """

    __module__ = "jaxrd"

    group: Array
    cutoff: Array
    outcome: Array
    status: Array
    _description: Description
    band_lower: Floats | None = None
    band_upper: Floats | None = None
    band_critical_value: float | None = None
    breakdown: float | None = None
    donut: Floats | None = None

    def __len__(self) -> int:
        return len(self.estimate)

    def summary(self) -> str:
        """The table in words, as `print` shows it. A long one is shown by its two ends."""
        blocks = [text.grid(self._shown_rows()), *text.aligned(self._description.lines(self))]
        return text.page(self._description.title(), blocks, self._notes())

    def _repr_html_(self) -> str:
        tables = [text.html_grid(self._shown_rows()), text.html_rows(self._description.lines(self))]
        return text.html_page(self._description.title(), tables, self._notes())

    def to_dict(self) -> dict[str, Any]:
        """Each column as a list, ready for JSON: NaN and infinities become `None`."""
        extras = {name: getattr(self, name) for name in ("band_critical_value", "breakdown")}
        fields = self._columns() | {name: v for name, v in extras.items() if v is not None}
        return {name: text.json_ready(values) for name, values in fields.items()}

    def to_frame(self) -> "DataFrame":
        """The columns and the specification as a pandas table."""
        columns = self._columns() | {"specification": self._description.specification(self)}
        return text.optional_module("pandas", "pandas").DataFrame(columns).infer_objects()

    def to_latex(self, *, columns: Sequence[str] | None = None, digits: int | None = None) -> str:
        """A `tabular` for a paper, with every row. It needs `\\usepackage{booktabs}`.

        Args:
            columns: Which numbers follow the rows' labels: any of the fields, and `"ci"`,
                `"band"`, `"h"` and `"n"` for a pair of them in one cell.
            digits: The decimals of estimates, standard errors, biases and limits. `None` shows the
                smallest standard error to three digits.
        """
        return self._cells().to_latex(columns, digits)

    def plot(self, ax: "Axes | None" = None, *, standardize: bool | None = None) -> "Axes":
        """Draw the intervals and return the Axes.

        A batch gives a forest plot, `sensitivity` the interval against `M` with its breakdown
        value, and `bandwidth_band` the band against the bandwidth.

        Args:
            standardize: In a forest plot, divide each row by its outcome's standard deviation, so
                that outcomes in any units share an axis. `None` does so if their scales are far
                apart. A table that kept no standard deviations, as with over 50 outcomes, divides
                by the standard error. The axis says which.
        """
        table, varies = SimpleNamespace(**vars(self)), self._description.varies
        standardize = validate.optional_flag("standardize", standardize)
        if varies in ("fit", "donut"):
            return plots.plot_forest(
                table, self._description, self._varying_labels(), ax, standardize
            )
        if standardize:
            raise validate.refuse(
                "standardize", True, "None for a table of one outcome's estimates"
            )
        draw = boundary_plots.plot_points if varies == "point" else plots.plot_path
        return draw(table, self._description, ax)

    def _columns(self) -> dict[str, Array]:
        names = (*_LABELS, "donut", *SCALARS, "band_lower", "band_upper", "status")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _varying_labels(self) -> list[str]:
        if (varies := self._description.varies) != "fit":
            return {"point": ["cutoff"], "donut": ["donut"]}.get(varies, [])
        # Rows with a column of cutoffs may share none, which shows as NaN.
        known = {name: getattr(self, name) for name in _LABELS}
        varying = [name for name, at in known.items() if len(set(at[at == at])) > 1]
        headed = [name for name in _LABELS if self._description.heading(name)]
        return varying or headed or ["outcome"]

    def _cells(self) -> Cells:
        labels = {name: plots.heading(self._description, name) for name in self._varying_labels()}
        return Cells(self._columns(), labels, self._description.alpha, self._description.symbol)

    def _shown_rows(self) -> list[list[str]]:
        if len(self) <= _MOST_ROWS_SHOWN:
            return self._cells().for_screen(range(len(self)))
        each = _MOST_ROWS_SHOWN // 3
        rows = self._cells().for_screen([*range(each), *range(len(self) - each, len(self))])
        return [*rows[: each + 1], ["..."] * len(rows[0]), *rows[each + 1 :]]

    def _notes(self) -> list[str]:
        notes, hidden = self._description.paragraphs(self), len(self) > _MOST_ROWS_SHOWN
        return [f"{len(self):,} rows; to_frame() has them all.", *notes] if hidden else notes
