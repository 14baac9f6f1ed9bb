"""The plot of a table whose rows are points of a boundary, or values of covariates."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrd._data.boundary import Boundary
from jaxrd._numerics.types import Floats, Indices
from jaxrd._report import plots, text
from jaxrd._report.description import Description

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS, _MOST_TICKS = 3000, 5


def weight_map(boundary: Boundary, point: int, rows: Indices, weights: Floats) -> dict[str, Any]:
    """What the plot needs: the points, and for a border some rows and one `point`'s weights."""
    region = boundary.region
    kept = {"points": boundary.points, "scale": region.scale, "names": region.x_names}
    if boundary.is_conditional or len(region.scale) != 2:
        return kept | {"is_conditional": boundary.is_conditional}
    some, used = (slice(None, None, size // _MOST_DOTS + 1) for size in (len(region.x), len(rows)))
    return kept | {
        "is_conditional": False,
        "treated": region.x[some][region.treated[some]],
        "shown": point,
        "x": region.x[rows[used]],
        "weights": weights[used].copy(),
    }


def plot_points(table: SimpleNamespace, description: Description, ax: "Axes | None") -> "Axes":
    """A new figure of a border in two scores also gets a map, as its second Axes."""
    kept = description.extras or {}
    points, is_conditional = kept["points"], kept["is_conditional"]
    if ax is None and "weights" in kept:
        pyplot = text.optional_module("matplotlib.pyplot", "plot")
        ax, beside = pyplot.subplots(1, 2, figsize=(10.5, 4.2), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
        _draw_map(kept, beside)
    varying = np.flatnonzero(np.ptp(points, axis=0))
    if len(points) == 1 or (is_conditional and len(varying) != 1):
        return plots.plot_forest(table, description, ["cutoff"], ax)
    ax = plots.new_axes(ax)
    if len(varying) == 1:
        along = points[:, varying[0]]
        ax.set_xlabel(plots.literal(kept["names"][varying[0]]))
    else:  # the distance travelled from point to point
        steps = np.linalg.norm(np.diff(points * kept["scale"], axis=0), axis=1)
        along = np.append(0, steps.cumsum())
        ticks = np.unique(np.linspace(0, len(points) - 1, _MOST_TICKS).round().astype(int))
        labels = [", ".join(map(text.number, point)) for point in points[ticks]]
        ax.set_xticks(along[ticks], [f"({label})" for label in labels], fontsize="small")
        ax.set_xlabel(plots.literal(f"{description.heading('cutoff')} along the boundary"))
    rows, level = np.argsort(along, kind="stable"), text.level(description.alpha)
    for lower, upper, shade, name in (
        (table.band_lower, table.band_upper, 0.15, "simultaneous band"),
        (table.ci_lower, table.ci_upper, 0.3, "pointwise interval"),
    ):
        limits, label = (lower[rows], upper[rows]), plots.literal(f"{level} {name}")
        ax.fill_between(along[rows], *limits, color="C0", alpha=shade, linewidth=0, label=label)
    ax.plot(along[rows], table.estimate[rows], ".-", color="C0", label="Estimate")
    ax.axhline(0, color="0.55", linewidth=1)
    ax.set_ylabel(plots.quantity(description))
    _legend_above(ax)
    return ax


def _draw_map(kept: dict[str, Any], ax: "Axes") -> None:
    points, weights = kept["points"], kept["weights"]
    ax.plot(*kept["treated"].T, ".", color="0.8", markersize=2, zorder=0, label="Treated rows")
    order, largest = np.argsort(abs(weights)), abs(weights).max()
    east, north = kept["x"][order].T
    dots = ax.scatter(east, north, 9, weights[order], cmap="coolwarm", vmin=-largest, vmax=largest)
    ax.plot(*points.T, ".", color="black", markersize=4, label="Points")
    ax.plot(*points[kept["shown"]], "*", color="gold", mec="black", ms=12, label="Point shown")
    ax.figure.colorbar(dots, ax=ax, label="Weight of a row in that point's estimate")
    ax.set(xlabel=plots.literal(kept["names"][0]), ylabel=plots.literal(kept["names"][1]))
    ax.set_aspect(kept["scale"][1] / kept["scale"][0], adjustable="datalim")
    _legend_above(ax)


def _legend_above(ax: "Axes") -> None:
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small")
