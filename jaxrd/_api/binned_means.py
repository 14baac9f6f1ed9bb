"""`binned_means`: the dots of a regression discontinuity plot, with no fit."""

import numpy as np

from jaxrd._data import options
from jaxrd._data.bin_options import BinCounts, Spacing, read_bin_options
from jaxrd._data.entry import public
from jaxrd._data.keywords import Backend, Column, Columns, Cutoff, FitOptions, Span, Table, Treated
from jaxrd._data.specification import read_specification
from jaxrd._data.study import read_study
from jaxrd._engine.single_fit import plotted_sides, single_job
from jaxrd._methods.local.bin_means import Bins
from jaxrd._report import wording
from jaxrd._report.binned import BinnedMeans
from jaxrd._report.rd_plot import bin_sides
from jaxrd._report.record import SIDES, dropped_line


@public
def binned_means(
    y: Column,
    x: Column,
    *,
    data: Table | None = None,
    cutoff: Cutoff = 0.0,
    treated: Treated = ">=",
    bins: BinCounts = None,
    spacing: Spacing = "quantile",
    limits: Span | None = None,
    weights: Column | None = None,
    survey_weights: Column | None = None,
    cluster: Columns | None = None,
    alpha: float = 0.05,
    backend: Backend = "auto",
) -> BinnedMeans:
    """The mean of `y` in bins of `x`, none of which spans the cutoff.

    This is the plot of Lee and Lemieux (2010, section 4.1). A bin's interval is `mean ± t s`, where
    `s² = G / (G - 1) Σ (Σ w (y - mean))²` over its `G` clusters or rows, the weights `w` sum to 1,
    and `t` is Student's quantile on `G - 1` degrees of freedom. It is for that bin's mean: only
    `honest` gives one for the jump.

    Args:
        bins: The number on each side, or a pair (left, right). `None` takes half the square root
            of a side's rows, up to 20, or a bin for each value if it has 50 or fewer.
        spacing: `"quantile"` puts about as many rows in each bin of a side, and `"even"` makes
            them equally wide. Rows with one value of `x` always share a bin.
        limits: Bin only the rows between these values of `x`. Dates count in days from the cutoff.
        backend: The answer is the same for each: there is nothing here that compiling would speed.

    The other options are those of `honest`.

    >>> import jaxrd
    >>> binned = jaxrd.binned_means([1, 3, 10, 14], [-2, -1, 1, 2], bins=1)
    >>> binned.mean.tolist(), binned.std_error.tolist()
    ([2.0, 12.0], [1.0, 2.0])
    """
    chosen = FitOptions(
        data=data,
        cutoff=cutoff,
        treated=treated,
        weights=weights,
        survey_weights=survey_weights,
        cluster=cluster,
    )
    binning, alpha = read_bin_options(bins, spacing, limits), options.probability("alpha", alpha)
    specification, study = read_specification(chosen), read_study(y, x, chosen)
    job = single_job(study, specification)
    by_side = bin_sides(plotted_sides(job), "y", job.split.cutoff, binning, alpha)
    found = {name: side for name, side in zip(SIDES, by_side, strict=True) if side}
    columns = Bins(*map(np.concatenate, zip(*found.values(), strict=True)))
    notes = ["Each interval is for its bin's mean. For the jump at the cutoff, use honest()."]
    if single := np.count_nonzero(np.isnan(columns.std_error)):
        notes.append(f"Bins with one row or one cluster have no interval: {single:,} here.")
    notes += [f"{label}: {value}." for label, value in dropped_line(study.n_dropped)]
    return BinnedMeans(
        np.repeat(list(found), [len(side.mean) for side in found.values()]),
        *columns,
        cutoff=job.split.cutoff,
        alpha=alpha,
        n_dropped=study.n_dropped,
        _x_label=wording.axis_label(study.names, study.has_dates),
        _y_label=study.names["y"],
        _notes=notes,
    )
