"""`honest_regression`: one coefficient, when some controls may matter a little."""

from jaxrd._data.entry import public
from jaxrd._data.keywords import Backend, Column, Columns, Criterion, FitOptions, Table
from jaxrd._designs.regression import fit_regression
from jaxrd._report.fit import Fit


@public
def honest_regression(
    y: Column,
    w: Column,
    *,
    doubtful: Columns,
    bound: float,
    controls: Columns | None = None,
    data: Table | None = None,
    criterion: Criterion = "flci",
    alpha: float = 0.05,
    beta: float = 0.8,
    weights: Column | None = None,
    survey_weights: Column | None = None,
    cluster: Columns | None = None,
    sigma2: Column | None = None,
    backend: Backend = "auto",
) -> Fit:
    """An honest interval for the coefficient on `w`, between leaving controls out and in.

    The mean of `y` is `θ w + doubtful @ γ`, plus any intercept and multiple of `controls`, with
    `‖γ‖ ≤ bound`. The weights are the optimal ones of Armstrong and Kolesár (2018a, section 3): a
    multiple of the residual from a ridge regression of `w` that penalises only `doubtful`. The
    result's `M` holds `bound`, `n_left` and `n_right` count the negative and positive weights, and
    the bandwidths and `effective_n` are NaN.

    Args:
        y, w: The outcome and the regressor of interest. Like every per-row argument they are
            array-likes, or column names when `data` is given. Rows with a missing value are
            dropped and counted.
        doubtful: The controls whose coefficients are bounded, in their own units. Labels become
            indicators of every level but the first.
        bound: The largest Euclidean norm of those coefficients. `0` leaves them out.
        controls: Controls whose coefficients may be anything. They may be collinear.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        criterion: What the weights minimise: `"flci"`, `"mse"` or `"oci"`, as in `honest`.
        alpha: One minus the confidence level.
        beta: The quantile for `criterion="oci"`.
        weights, survey_weights, cluster: As in `honest`. Either kind of weight makes the regression
            a weighted one. The estimator's weights are those for independent rows.
        sigma2: Each row's known, positive variance. Without it, the standard error comes from the
            HC2 residuals of the regression on every control. If that fits every row, they are
            those of the regression without `doubtful`, and it errs on the high side.
        backend: As in `honest`.

    Raises:
        InputError: If the data or an option cannot be used.

    >>> import jaxrd, numpy as np
    >>> random = np.random.default_rng(0)
    >>> z = random.normal(size=(500, 10))
    >>> w = z.sum(1) + random.normal(size=500)
    >>> y = 2 * w + 0.02 * z.sum(1) + random.normal(size=500)
    >>> fit = jaxrd.honest_regression(y, w, doubtful=z, bound=0.1)
    >>> fit.ci_lower < 2 < fit.ci_upper
    True
    """
    chosen = FitOptions.among(locals())
    return fit_regression(y, w, doubtful, controls, bound, chosen)
