"""`FitTable`: many honest intervals, one to a row."""

import dataclasses
from collections.abc import Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._numerics.types import Array, Floats
from jaxrd._report import boundary_plots, latex, plots, text
from jaxrd._report.context import TableContext, heading
from jaxrd._report.fit import COUNTS, SCALARS
from jaxrd._report.stored import Stored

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

    @staticmethod
    def _from_format_1(fields: dict[str, Any]) -> dict[str, Any]:
        return {**fields, "first_stage_std_error": np.full(len(fields["estimate"]), np.nan)}

    def __len__(self) -> int:
        return len(self.estimate)

    def summary(self) -> str:
        """The table in words, as `print` shows it. A long one is shown by its two ends."""
        rows = self._shown_rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        body = "\n".join("  " + "  ".join(map(str.rjust, row, widths)) for row in rows)
        blocks = [body, *text.aligned(self._context["lines"])]
        return text.page(self._context["title"], blocks, self._notes())

    __repr__ = summary

    def _repr_html_(self) -> str:
        header, *rows = self._shown_rows()
        body = text.html_rows([header], "th", "right") + text.html_rows(rows, "td", "right")
        tables = [body, text.html_rows(self._context["lines"])]
        return text.html_page(self._context["title"], tables, self._notes())

    def to_dict(self) -> dict[str, Any]:
        """Each column as a list, ready for JSON: NaN and infinities become `None`."""
        extras = {name: getattr(self, name) for name in ("band_critical_value", "breakdown")}
        fields = self._columns() | {name: v for name, v in extras.items() if v is not None}
        return {name: text.json_ready(values) for name, values in fields.items()}

    def to_frame(self) -> "DataFrame":
        """The columns as a pandas table."""
        return text.optional_module("pandas", "pandas").DataFrame(self._columns()).infer_objects()

    def to_latex(self) -> str:
        """A `tabular` for a paper, with every row. It needs `\\usepackage{booktabs}`."""
        header, *rows = self._rows(np.arange(len(self)))
        return latex.tabular(header, rows, left_aligned=len(self._varying_labels()))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the intervals and return the Axes.

        A batch gives a forest plot, `sensitivity` the interval against `M` with its breakdown
        value, and `bandwidth_band` the band against the bandwidth.
        """
        if self._context["varies"] == "point":
            return boundary_plots.plot_points(SimpleNamespace(**vars(self)), self._context, ax)
        if self._context["varies"] != "fit":
            return plots.plot_path(SimpleNamespace(**vars(self)), self._context, ax)
        return plots.plot_forest(
            SimpleNamespace(**vars(self)), self._context, self._varying_labels(), ax
        )

    def _columns(self) -> dict[str, Array]:
        band = ("band_lower", "band_upper") if self.band_lower is not None else ()
        return {name: getattr(self, name) for name in (*_LABELS, *SCALARS, *band, "status")}

    def _varying_labels(self) -> list[str]:
        if self._context["varies"] == "point":
            return ["cutoff"]
        if self._context["varies"] != "fit":
            return []
        return [name for name in _LABELS if len(set(getattr(self, name))) > 1] or ["outcome"]

    def _rows(self, shown: NDArray[np.intp]) -> list[list[str]]:
        """A header, then the cells of the rows `shown`."""
        labels, level = self._varying_labels(), text.level(self._context["alpha"])
        fuzzy = not np.isnan(self.first_stage).all()
        header = [heading(self._context, name) for name in labels]
        header += ["M", "Bandwidth", "Estimate", "Std. error", "Max. bias", f"{level} interval"]
        header += [f"{level} band"] * (self.band_lower is not None) + ["First stage"] * fuzzy
        rows = [[*header, "p-value", "Rows"]]
        for i in shown:
            cells = [text.label(getattr(self, name)[i]) for name in labels]
            if self.status[i] != "ok":
                rows.append(cells + ["-"] * (len(rows[0]) - len(cells)))
                continue
            scale = self.std_error[i] or self.max_bias[i]
            widths = dict.fromkeys(text.number(h[i]) for h in (self.h_left, self.h_right))
            cells += [text.number(self.M[i]), "/".join(widths)]
            cells += [
                text.number(v[i], scale) for v in (self.estimate, self.std_error, self.max_bias)
            ]
            cells.append(text.interval(self.ci_lower[i], self.ci_upper[i], scale))
            if self.band_lower is not None and self.band_upper is not None:
                cells.append(text.interval(self.band_lower[i], self.band_upper[i], scale))
            cells += [text.number(self.first_stage[i])] * fuzzy
            rows.append(
                [*cells, text.p_value(self.p_value[i]), f"{self.n_left[i] + self.n_right[i]:,}"]
            )
        return rows

    def _shown_rows(self) -> list[list[str]]:
        if len(self) <= _MOST_ROWS_SHOWN:
            return self._rows(np.arange(len(self)))
        each = _MOST_ROWS_SHOWN // 3
        rows = self._rows(np.r_[:each, len(self) - each : len(self)])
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
