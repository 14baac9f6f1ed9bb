"""The plot of a table whose rows are points of a boundary, or values of covariates."""

from types import SimpleNamespace
from typing import TYPE_CHECKING

from jaxrd._report import plots
from jaxrd._report.context import TableContext

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_points(table: SimpleNamespace, context: TableContext, ax: "Axes | None") -> "Axes":
    return plots.plot_forest(table, context, ["cutoff"], ax)
