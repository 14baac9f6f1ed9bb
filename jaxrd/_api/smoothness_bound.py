"""`smoothness_bound`: the smallest smoothness constant that the data allow."""

from typing import Literal

from numpy.typing import ArrayLike

from jaxrd._data.entry import public
from jaxrd._data.keywords import (
    Backend,
    Column,
    Columns,
    Cutoff,
    Directions,
    RegionOptions,
    Table,
    Treated,
)
from jaxrd._designs.smoothness import bound_smoothness
from jaxrd._report.smoothness_result import SmoothnessBound


@public
def smoothness_bound(
    y: Column,
    x: Columns,
    *,
    data: Table | None = None,
    cutoff: Cutoff = 0.0,
    treated: Treated | Column = ">=",
    smoothness: Literal["holder", "taylor", "lipschitz"] = "holder",
    alpha: float = 0.05,
    block_size: int | None = None,
    triples: int | None = 1,
    direction: Directions = "increasing",
    norm: float = 1,
    scale: ArrayLike | None = None,
    covariates: Columns | None = None,
    weights: Column | None = None,
    survey_weights: Column | None = None,
    cluster: Columns | None = None,
    backend: Backend = "auto",
) -> SmoothnessBound:
    """An estimate and a lower confidence limit for the smallest `M` or `C` that the data allow.

    For `M`, the bound on the second derivative, it measures how far the mean of a block of rows is
    from the chord through the blocks on either side (Armstrong and Kolesár 2018a; Kolesár and Rothe
    2018). For `C` it divides the rise in `y` between a low and a high group of rows by their
    distance (Kwon and Kwon 2020, Appendix B). No upper bound can come from the data, so use the
    result to reject a constant, not to choose one.

    Args:
        y, x, data, cutoff, treated: As in `honest`, or for `"lipschitz"` as in `monotone`: `x` may
            have several columns, with `cutoff` a boundary point and `treated` a boolean column.
        smoothness: `"holder"` or `"taylor"` for `M`; `"lipschitz"` for `C`.
        alpha: One minus the confidence level.
        block_size: For `M`, the distinct values of `x` in a block. `None` takes a ninth of those
            on the side that has fewer. Small blocks see finer detail, with more noise.
        triples: For `M`, the most triples of blocks to use on each side, nearest first. `None`
            takes all, which assumes that the variance near the cutoff holds far from it too.
        direction: For `C`, `"increasing"`, `"decreasing"` or `None`, or one for each column of `x`.
        norm, scale: For `C`, distance is the 1, 2 or `inf` norm of `scale` times the step in `x`.
        covariates: For `M`, as in `honest`. The bound is then on the mean net of them.
        weights, survey_weights, cluster: As in `honest`. Rows that share a shock, as in a panel,
            need `cluster`: without it their noise passes for curvature.
        backend: As in `honest`.

    Raises:
        InputError: If a side has too few values to compare, or an option cannot be used.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("quadratic", 200_000, seed=1)
    >>> bound = jaxrd.smoothness_bound(sample.y, sample.x)
    >>> 0 < bound.ci_lower < sample.M
    True
    """
    chosen = RegionOptions.among(locals(), but="smoothness")
    return bound_smoothness(y, x, chosen, smoothness, block_size, triples)
