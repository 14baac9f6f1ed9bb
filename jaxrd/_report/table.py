"""`FitTable`: many honest intervals, one to a row."""

import dataclasses
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._data import options
from jaxrd._numerics.types import Array, Floats
from jaxrd._report import boundary_plots, plots, text
from jaxrd._report.context import TableContext, heading, specification_text
from jaxrd._report.fit import COUNTS, SCALARS
from jaxrd._report.stored import Stored
from jaxrd._report.table_cells import Cells

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_MOST_ROWS_SHOWN = 30
_LABELS = ("group", "cutoff", "outcome")


class Band(NamedTuple):
    lower: Floats
    upper: Floats
    critical_value: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FitTable(Stored):
    """`Fit`'s scalar fields as arrays, with one entry a row. Immutable and picklable.

    Attributes:
        group, cutoff, outcome: Which fit a row is. `group` holds `None` without `by`; `outcome`
            holds column names, or positions where there are none.
        status: `"ok"`, or why the row's numbers are NaN (its `n_left` and `n_right` are then 0).
        band_lower, band_upper, band_critical_value: A band that covers all rows at once, and its
            half-width beyond `max_bias` in standard errors. `None` unless one was asked for.
        breakdown: From `sensitivity`, the smallest `M` whose interval holds the null; else `None`.
        donut: In the donut table of `robustness`, each row's radius; else `None`.
    """

    __module__ = "jaxrd"

    estimate: Floats
    std_error: Floats
    max_bias: Floats
    ci_lower: Floats
    ci_upper: Floats
    ci_lower_onesided: Floats
    ci_upper_onesided: Floats
    p_value: Floats
    critical_value: Floats
    h_left: Floats
    h_right: Floats
    M: Floats
    n_left: NDArray[np.int64]
    n_right: NDArray[np.int64]
    n_dropped: NDArray[np.int64]
    effective_n: Floats
    leverage: Floats
    pilot_std_error: Floats
    first_stage: Floats
    M_treatment: Floats
    first_stage_std_error: Floats
    group: Array
    cutoff: Array
    outcome: Array
    status: Array
    _context: TableContext
    band_lower: Floats | None = None
    band_upper: Floats | None = None
    band_critical_value: float | None = None
    breakdown: float | None = None
    donut: Floats | None = None

    @staticmethod
    def _from_format_1(fields: dict[str, Any]) -> dict[str, Any]:
        return {**fields, "first_stage_std_error": np.full(len(fields["estimate"]), np.nan)}

    def __len__(self) -> int:
        return len(self.estimate)

    def summary(self) -> str:
        """The table in words, as `print` shows it. A long one is shown by its two ends."""
        blocks = [text.grid(self._shown_rows()), *text.aligned(self._context["lines"])]
        return text.page(self._context["title"], blocks, self._notes())

    __repr__ = summary

    def _repr_html_(self) -> str:
        tables = [text.html_grid(self._shown_rows()), text.html_rows(self._context["lines"])]
        return text.html_page(self._context["title"], tables, self._notes())

    def to_dict(self) -> dict[str, Any]:
        """Each column as a list, ready for JSON: NaN and infinities become `None`."""
        extras = {name: getattr(self, name) for name in ("band_critical_value", "breakdown")}
        fields = self._columns() | {name: v for name, v in extras.items() if v is not None}
        return {name: text.json_ready(values) for name, values in fields.items()}

    def to_frame(self) -> "DataFrame":
        """The columns and the specification as a pandas table."""
        columns = self._columns() | {"specification": specification_text(self._context)}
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
        table, varies = SimpleNamespace(**vars(self)), self._context["varies"]
        standardize = options.optional_flag("standardize", standardize)
        if varies in ("fit", "donut"):
            return plots.plot_forest(table, self._context, self._varying_labels(), ax, standardize)
        if standardize:
            raise options.refuse("standardize", True, "None for a table of one outcome's estimates")
        draw = boundary_plots.plot_points if varies == "point" else plots.plot_path
        return draw(table, self._context, ax)

    def _columns(self) -> dict[str, Array]:
        names = (*_LABELS, "donut", *SCALARS, "band_lower", "band_upper", "status")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _varying_labels(self) -> list[str]:
        context = self._context
        if context["varies"] != "fit":
            return {"point": ["cutoff"], "donut": ["donut"]}.get(context["varies"], [])
        # Rows with a column of cutoffs may share none, which shows as NaN.
        known = {name: getattr(self, name) for name in _LABELS}
        varying = [name for name, at in known.items() if len(set(at[at == at])) > 1]
        headed = [name for name in _LABELS if context.get(f"{name}_heading")]
        return varying or headed or ["outcome"]

    def _cells(self) -> Cells:
        labels = {name: heading(self._context, name) for name in self._varying_labels()}
        return Cells(self._columns(), labels, self._context["alpha"])

    def _shown_rows(self) -> list[list[str]]:
        if len(self) <= _MOST_ROWS_SHOWN:
            return self._cells().for_screen(range(len(self)))
        each = _MOST_ROWS_SHOWN // 3
        rows = self._cells().for_screen([*range(each), *range(len(self) - each, len(self))])
        return [*rows[: each + 1], ["..."] * len(rows[0]), *rows[each + 1 :]]

    def _notes(self) -> list[str]:
        hidden = [f"{len(self):,} rows; to_frame() has them all."] * (len(self) > _MOST_ROWS_SHOWN)
        return text.paragraphs(hidden + self._context["notes"], self._context["warnings"])


def make_table(
    columns: Mapping[str, Array],
    context: TableContext,
    band: Band | None = None,
    breakdown: float | None = None,
) -> FitTable:
    """A `FitTable` from its columns by name."""
    fields: dict[str, Any] = {
        name: np.array(columns[name]) for name in (*SCALARS, *_LABELS, "status")
    }
    fields.update((name, np.nan_to_num(columns[name]).astype(np.int64)) for name in COUNTS)
    if band is not None:
        fields.update((f"band_{name}", value) for name, value in band._asdict().items())
    return FitTable(**fields, _context=context, breakdown=breakdown)
