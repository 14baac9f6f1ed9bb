"""`honest_regression`: one coefficient, when some controls may matter a little."""

import math

import numpy as np

from jaxrd._data import options, traps
from jaxrd._data.entry import public
from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import Backend, Column, Columns, Criterion, Table
from jaxrd._data.sampling import read_sampling
from jaxrd._data.specification import read_goal
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.runner import Runner
from jaxrd._errors import InputError, warn
from jaxrd._methods.minimax.ridge import bounded_regression
from jaxrd._methods.variance.linear_clusters import cautions_for, with_clusters
from jaxrd._numerics.padding import pad
from jaxrd._numerics.types import Floats
from jaxrd._report import wording
from jaxrd._report.context import Context
from jaxrd._report.fit import Fit, make_fit
from jaxrd._report.verdicts import unsolved, warn_of_concerns

_FEW_RESIDUAL_ROWS = 30
_MANY_COLUMNS = 64
_WITHOUT_DOUBTFUL = " without the doubtful controls (errs on the high side)"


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
    bound = options.non_negative("bound", bound)
    goal = read_goal(criterion, alpha, beta)
    inputs = Inputs(data)
    first = [inputs.numeric("y", y), inputs.numeric("w", w)]
    if doubtful is None:
        raise options.refuse("doubtful", doubtful, "at least one column")
    bounded = inputs.regressors("doubtful", doubtful).values
    free = bounded[:, :0] if controls is None else inputs.regressors("controls", controls).values
    known = np.ones(len(bounded)) if sigma2 is None else _read_variances(inputs, sigma2)
    sampling = read_sampling(inputs, weights, survey_weights, cluster)
    if sigma2 is not None and (sampling.weight is not None or cluster is not None):
        raise InputError(
            "sigma2 gives independent rows their variances, and weights them by those. "
            "Leave it out, or leave out weights, survey_weights and cluster."
        )
    rows = sampling.positive_among(inputs.complete_rows())
    kept = slice(None) if rows is None else rows

    sampling = sampling.of(kept)
    known = known[kept] if sampling.weight is None else sampling.weight.mean() / sampling.weight
    run = choose_runner(backend)  # both backends call the same decompositions
    # With many columns, the decompositions of padding rows would cost more than compiling does.
    length = run.length(
        len(known), 1024 if bounded.shape[1] + free.shape[1] < _MANY_COLUMNS else 64
    )
    fixed = _padded(run, free[kept], length, spare=1)
    fixed[:, -1] = 1
    columns = _padded(run, np.column_stack([*first, bounded])[kept], length)
    variances = pad(known, length, math.inf)
    found = run(bounded_regression, columns, fixed, variances, sigma2 is not None, bound, goal)
    y_name, w_name = inputs.label(y, "y"), inputs.label(w, "w")
    if not found.identified:
        raise InputError(
            f"w ({w_name}) is constant or a combination of controls, so its coefficient is not "
            "identified. Leave out the controls that determine it, or move them to doubtful."
        )
    if cluster is None:
        traps.check_copies(inputs, np.c_[first[1], bounded[:, :4]], "regressors", first[0], y_name)
    warnings = [] if sigma2 is not None else _check_freedom(int(found.residual_rows), len(known))
    numbers = found.numbers
    if sampling.cluster is not None:
        used, everyone = found.weights[: len(known)], np.ones((1, len(known)), bool)
        numbers = with_clusters(numbers, found.scores[: len(known)], sampling.cluster, goal.alpha)
        numbers |= cautions_for(used, everyone, sampling.cluster)
        if numbers["fewest_clusters"] < 2:
            raise InputError("cluster has only one cluster. Use finer clusters, or no cluster.")
    if not (found.converged and math.isfinite(numbers["ci_upper"] - numbers["ci_lower"])):
        raise unsolved(f"bound={bound:g}")

    variance = "HC2 residuals" + _WITHOUT_DOUBTFUL * bool(found.is_saturated)
    if cluster is not None:
        variance = f"{wording.variance_source('ehw', 0, sampling.cluster)}, from {variance}"
    by_row = np.zeros(len(bounded))
    by_row[kept] = found.weights[: len(known)]
    context = Context(
        title=f"Honest regression: coefficient on {w_name} in the mean of {y_name}",
        alpha=float(goal.alpha),
        lines=[
            ("Controls", f"{bounded.shape[1]} doubtful, {free.shape[1]} free, and an intercept"),
            ("Fit", f"ridge penalty that {wording.CRITERIA[criterion]}"),
            ("Variance", variance if sigma2 is None else "supplied for each row"),
            ("Rows used", f"{len(known):,}"),
            *inputs.notes,
        ],
        notes=[
            f"The coefficients on the doubtful controls have Euclidean norm at most {bound:.4g}. "
            "The bound is your choice: the data cannot confirm it, so report a range of values."
        ],
        warnings=warn_of_concerns(numbers, "bound", inputs.warnings + warnings),
    )
    counts = {"n_left": (by_row < 0).sum(), "n_right": (by_row > 0).sum()}
    numbers |= {**counts, "M": bound, "n_dropped": inputs.n_dropped}
    return make_fit(numbers, by_row, context)


def _read_variances(inputs: Inputs, sigma2: Column) -> Floats:
    values = inputs.non_negative("sigma2", sigma2)
    if not values.all():
        raise InputError(f"sigma2 is 0 in row {(values == 0).argmax()}. Pass positive variances.")
    return values


def _padded(run: Runner, matrix: Floats, length: int, spare: int = 0) -> Floats:
    """Each column less its first entry, which the intercept absorbs, among zeros."""
    rows, columns = matrix.shape
    padded = np.zeros((length, run.length(columns + spare, 8, 4)))
    np.subtract(matrix, matrix[:1], out=padded[:rows, :columns])
    return padded


def _check_freedom(freedom: int, rows: int) -> list[str]:
    remedy = "Pass sigma2, or use fewer controls."
    if freedom < 1:
        raise InputError(
            f"w and controls fit all {rows:,} rows exactly, so the variance of y cannot "
            f"be estimated. {remedy}"
        )
    if freedom >= _FEW_RESIDUAL_ROWS:
        return []
    message = (
        f"The controls leave few degrees of freedom ({freedom}), so the "
        f"standard error is imprecise and the interval may undercover. {remedy}"
    )
    warn(message)
    return [message]
