"""`AdaptiveBound`, and how an analysis under a Lipschitz class is described to its reader."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from jaxrd._data.region import Region
from jaxrd._report import wording
from jaxrd._report.context import Picture
from jaxrd._report.record import Page, Record


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class AdaptiveBound(Record):
    """A one-sided confidence limit that adapts to the slope of a monotone regression function.

    Attributes:
        bound: The limit.
        side: `"lower"` if the effect is at least `bound`, `"upper"` if it is at most `bound`.
        C: The Lipschitz constant up to which the limit is honest.
        C_grid: The constants that it is tuned to. It is the tightest of one limit for each.
        tau: The level of each of those limits, at which together they have level `alpha`.
        length_ratio: Its worst expected distance from the effect over that of the best limit for a
            known constant, at the least favourable constant in `C_range`.
        n_dropped: The rows left out for a missing value.
    """

    __module__ = "jaxrd"

    bound: float
    side: str
    C: float
    C_grid: NDArray[np.float64]
    tau: float
    length_ratio: float
    n_dropped: int
    _page: Page


def subject(region: Region) -> str:
    names = region.names
    return f"effect on {names['y']} at {names['x']} = {names['cutoff']}"


def design_lines(region: Region) -> wording.Lines:
    names, count = region.names, int(np.count_nonzero(region.treated))
    treated = f"{count:,} of {len(region.y):,} rows, as marked"
    if region.rule:
        treated = f"{names['x']} {region.rule} {names['cutoff']}"
    pairs = zip(region.direction, region.x_names, strict=True)
    shape = ", ".join(f"{direction} in {name}" for direction, name in pairs if direction)
    variance = wording.variance_source(region.se, region.neighbors, region.sampling.cluster)
    lines = [("Treated", treated), ("Shape", shape or "not monotone"), ("Variance", variance)]
    return lines + region.notes


def explain_constant(region: Region, C: float) -> str:
    mean = f"the mean of {region.names['y']}"
    if np.isinf(C):
        return f"C is infinite: the limit is honest however steep {mean} is, if it is monotone."
    if len(region.scale) == 1:
        unit = "day" if region.has_dates else f"unit of {region.names['x']}"
        change = f"{C * region.scale[0]:.4g} per {unit}"
    else:
        scales = ", ".join(f"{value:.4g}" for value in region.scale)
        norm = "∞" if np.isinf(region.norm) else f"{region.norm:g}"
        change = f"C times the ℓ{norm} norm of the change in {region.names['x']}"
        change += f", scaled by ({scales})" * bool((region.scale != 1).any())
    return (
        f"C = {C:.4g}: with or without treatment, {mean} changes by at most {change}. "
        "C is your choice: the data cannot confirm it, so report a range of values."
    )


def picture(region: Region, weights: NDArray[np.float64]) -> Picture:
    """For one running variable and a rule that compares it with the cutoff."""
    x, cutoff = region.x[:, 0], float(region.cutoff[0])
    is_right = region.treated ^ region.treats_left
    nearest_first = np.argsort(np.abs(x))
    sides = []
    for side in (False, True):
        rows = nearest_first[is_right[nearest_first] == side]
        used = np.trim_zeros(weights[rows], "b")
        columns = {"x": x[rows] + cutoff, "y": region.y[rows], "mass": abs(used), "weights": used}
        weight, _, cluster = region.sampling.of(rows)
        sampled = {"weight": weight, "cluster": cluster}
        sides.append(columns | {name: v for name, v in sampled.items() if v is not None})
    label = wording.axis_label(region.names, region.has_dates)
    return Picture(
        sides=sides,
        cutoff=cutoff,
        order=0,
        x_label=label,
        y_label=region.names["y"],
        treats_left=bool(region.treats_left),
    )
