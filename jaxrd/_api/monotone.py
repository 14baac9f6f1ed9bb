"""`monotone`: the minimax interval for a regression function with a bounded slope."""

from typing import Unpack

from jaxrd._data.entry import public
from jaxrd._data.keywords import Column, Columns, Criterion, RegionKeywords, RegionOptions
from jaxrd._designs.monotone import fit_monotone
from jaxrd._report.fit import Fit


@public
def monotone(
    y: Column,
    x: Columns,
    *,
    C: float,
    criterion: Criterion = "flci",
    alpha: float = 0.05,
    beta: float = 0.8,
    **keywords: Unpack[RegionKeywords],
) -> Fit:
    """The shortest honest interval when the mean of `y` is monotone and has a bounded slope.

    With and without treatment, the mean satisfies `|f(x) - f(z)| ≤ C ‖scale * (x - z)‖`. The
    estimate is a difference of two weighted means plus an offset that centres its bias (Kwon and
    Kwon 2020, Procedure 1), so it is not just `estimator_weights @ y`. The result's `M` holds `C`.
    Unless `treated` is a comparison, its "left" is the untreated group and its "right" the treated.

    Args:
        y: The outcome. Like every per-row argument it is an array-like, or a column name when
            `data` is given. Rows with a missing value are dropped and counted.
        x: The running variable (n,), or several as (n, d) or a list of column names.
        C: The Lipschitz constant.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        cutoff: The point on the treated region's boundary at which the effect is wanted.
        treated: `">="`, `">"`, `"<="` or `"<"` the cutoff, or a boolean column, which several
            running variables need. The estimate is treated minus untreated.
        direction: `"increasing"`, `"decreasing"` or `None` (not monotone), or one for each column.
        norm: 1, 2 or `inf`.
        scale: A positive multiplier for each column. With `norm=1`, `C * scale` bounds the
            partial derivatives.
        criterion: What the weights minimise: `"flci"`, `"mse"` or `"oci"`, as in `honest`.
        se: `"nn"` (nearest neighbours in the same norm) or `"supplied"`. `None` means
            `"supplied"` with `sigma2`, residuals (`"ehw"`) with `cluster` or `survey_weights`, and
            otherwise `"nn"`.
        neighbors: How many neighbours `"nn"` uses.
        alpha: One minus the confidence level.
        beta: The quantile for `criterion="oci"`.
        weights, survey_weights, cluster, sigma2: As in `honest`. The estimator's weights are those
            for independent rows.
        backend: As in `honest`.

    Raises:
        InputError: If the data or an option cannot be used.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("cube_root", 1000, seed=1)
    >>> fit = jaxrd.monotone(sample.y, sample.x, C=1)
    >>> fit.ci_lower < sample.effect < fit.ci_upper
    True
    """
    chosen = RegionOptions(criterion=criterion, alpha=alpha, beta=beta, **keywords)
    return fit_monotone(y, x, C, chosen)
