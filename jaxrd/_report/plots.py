"""Plots of results. Each draws on a matplotlib Axes, or on a new one, and returns it."""

from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from jaxrd._errors import InputError
from jaxrd._methods.local.fitted_curve import fitted_curve
from jaxrd._numerics.types import Floats
from jaxrd._report import text
from jaxrd._report.context import Context, Picture, TableContext, heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DATA, _FIT, _ALERT, _GUIDE = "0.25", "C0", "C3", "0.55"
_BINS_A_SIDE = 25
_BANDWIDTHS_SHOWN = 3
_MOST_LABELLED_ROWS = 50
_MOST_POINTS = 4000


def new_axes(ax: "Axes | None", height: float = 4.0) -> "Axes":
    if ax is None:
        pyplot = text.optional_module("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(label: str) -> str:
    """matplotlib reads text between dollar signs as mathematics."""
    return label.replace("$", r"\$")


def _picture(context: Context) -> Picture:
    if "picture" not in context:
        raise InputError(
            "This fit has no single running variable to plot against. "
            "Plot its estimator_weights against your own columns instead."
        )
    return context["picture"]


def _bin_means(x: Floats, y: Floats, weight: Floats, bins: int) -> tuple[Floats, Floats]:
    """Weighted means in evenly spaced bins, or at each value if there are few."""
    values, cell = np.unique(x, return_inverse=True)
    if len(values) > 2 * bins:
        cell = np.minimum(((x - values[0]) / np.ptp(values) * bins).astype(int), bins - 1)
    totals = np.bincount(cell, weight)
    used = totals > 0
    x_means, y_means = (np.bincount(cell, weight * v)[used] / totals[used] for v in (x, y))
    return x_means, y_means


def plot_fit(fit: SimpleNamespace, context: Context, ax: "Axes | None") -> "Axes":
    picture, ax = _picture(context), new_axes(ax)
    cutoff, sides = picture["cutoff"], [side for side in picture["sides"] if len(side["x"])]
    windows = [side["x"][: len(side["mass"])][side["mass"] > 0] for side in sides]
    farthest = max(np.abs(x - cutoff).max() for x in windows)
    for side, x in zip(sides, windows, strict=True):
        shown = np.abs(side["x"] - cutoff) <= _BANDWIDTHS_SHOWN * farthest
        weight = side.get("weight", np.ones(len(shown)))[shown]
        means = _bin_means(
            side["x"][shown], side["y"][shown], weight, 2 * _BINS_A_SIDE // len(sides)
        )
        (points,) = ax.plot(*means, "o", color=_DATA, markersize=3.5)
        inside = np.flatnonzero(side["mass"] > 0)
        span = np.linspace(min(x.min(), cutoff), max(x.max(), cutoff), 101)
        degree = min(picture["order"], len(np.unique(x)) - 1)
        curve = fitted_curve(x, side["y"][inside], side["mass"][inside], degree, span)
        (line,) = ax.plot(span, curve, color=_FIT, linewidth=2)
    used = np.concatenate([*windows, [cutoff]])
    window = ax.axvspan(used.min(), used.max(), color=_FIT, alpha=0.1, linewidth=0)
    ax.axvline(cutoff, color=_GUIDE, linestyle="--", linewidth=1)
    ax.legend([points, line, window], ["Bin means", "Local fit", "Window"], frameon=False)
    scale, level = fit.std_error or fit.max_bias, text.level(context["alpha"])
    limits = text.interval(fit.ci_lower, fit.ci_upper, scale)
    title = f"Estimate {text.number(fit.estimate, scale)}, {level} interval {limits}"
    ax.set_title(title, fontsize="medium")
    ax.set(
        xlabel=literal(picture["x_label"]),
        ylabel=literal(picture["y_label"]),
    )
    return ax


def plot_weights(context: Context, ax: "Axes | None") -> "Axes":
    picture, ax = _picture(context), new_axes(ax)
    for side in picture["sides"]:
        used = np.flatnonzero(side["weights"])
        used = used[:: len(used) // _MOST_POINTS + 1]
        ax.plot(side["x"][used], side["weights"][used], ".", color=_FIT, markersize=3)
    ax.axhline(0, color=_GUIDE, linewidth=1)
    ax.axvline(picture["cutoff"], color=_GUIDE, linestyle="--", linewidth=1)
    ax.set(xlabel=literal(picture["x_label"]), ylabel="Weight of a row in the estimate")
    return ax


def plot_path(table: SimpleNamespace, context: TableContext, ax: "Axes | None") -> "Axes":
    """The interval against `M` or against the bandwidth."""
    ax, level, by_bound = new_axes(ax), text.level(context["alpha"]), context["varies"] == "M"
    along = table.M if by_bound else (table.h_left + table.h_right) / 2
    rows = np.argsort(along)[: np.count_nonzero(np.isfinite(along))]
    along = along[rows]
    if table.band_lower is not None and table.band_upper is not None:
        band = table.band_lower[rows], table.band_upper[rows]
        ax.fill_between(
            along, *band, color=_FIT, alpha=0.15, linewidth=0, label=f"{level} simultaneous band"
        )
    limits = table.ci_lower[rows], table.ci_upper[rows]
    label = f"Honest {level} interval" if by_bound else f"{level} pointwise interval"
    ax.fill_between(along, *limits, color=_FIT, alpha=0.3, linewidth=0, label=label)
    ax.plot(
        along, table.estimate[rows], color=_FIT, marker="." * (len(rows) < 15), label="Estimate"
    )
    ax.axhline(context["null"], color=_GUIDE, linewidth=1)
    if table.breakdown is not None and table.breakdown < np.inf:
        label = f"Breakdown at M = {table.breakdown:.3g}"
        if table.breakdown <= 2 * along[-1]:
            ax.axvline(table.breakdown, color=_ALERT, linestyle="--", label=label)
        else:  # drawing it would squeeze the grid into a corner
            ax.plot([], [], " ", label=f"{label}, beyond the grid")
    if len(along) and 0 < along[0] < along[-1] / 50 and along[len(along) // 2] < along[-1] / 4:
        ax.set_xscale("log")
    ax.set(xlabel="Smoothness bound M" if by_bound else "Bandwidth", ylabel="Effect")
    ax.legend(edgecolor="none", framealpha=0.9)
    return ax


def plot_forest(
    table: SimpleNamespace, context: TableContext, names: list[str], ax: "Axes | None"
) -> "Axes":
    """One interval a row, labelled by the columns `names`."""
    size, level = len(table.estimate), text.level(context["alpha"])
    ax, rows = new_axes(ax, min(1.6 + 0.25 * size, 10)), np.arange(size)
    is_labelled = size <= _MOST_LABELLED_ROWS
    if table.band_lower is not None:
        band = table.band_lower, table.band_upper
        ax.hlines(
            rows, *band, color=_FIT, alpha=0.4, linewidth=1, label=f"{level} simultaneous band"
        )
    width = 2.5 if is_labelled else 0.5
    ax.hlines(
        rows,
        table.ci_lower,
        table.ci_upper,
        color=_FIT,
        linewidth=width,
        label=f"Honest {level} interval",
    )
    ax.plot(table.estimate, rows, "o", color=_DATA, markersize=2 * width)
    ax.axvline(0, color=_GUIDE, linewidth=1)
    if is_labelled:
        labels = map(text.label, zip(*(getattr(table, name) for name in names), strict=True))
        notes = np.where(table.status == "ok", "", " (not fitted)")
        ax.set_yticks(rows, [literal(a + b) for a, b in zip(labels, notes, strict=True)])
    title = ", ".join(heading(context, name) for name in names) if is_labelled else "Row"
    ax.set(xlabel="Effect", ylabel=literal(title), ylim=(size - 0.4, -0.6))
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax
