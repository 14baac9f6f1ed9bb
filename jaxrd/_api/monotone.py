"""`monotone`: the minimax interval for a regression function with a bounded slope."""

import math
from typing import Unpack

from jaxrd._data import options
from jaxrd._data.entry import public
from jaxrd._data.keywords import Column, Columns, Criterion, RegionKeywords, RegionOptions
from jaxrd._data.region import Region, read_region
from jaxrd._data.specification import read_goal
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.region_rows import cluster_scores, estimated_variances, prepare
from jaxrd._methods.inference.linear import infer
from jaxrd._methods.minimax.monotone import Minimax, minimax
from jaxrd._methods.variance.linear_clusters import cautions_for, with_clusters
from jaxrd._numerics.types import Array
from jaxrd._report import bounded_slope as report
from jaxrd._report import wording
from jaxrd._report.context import Context
from jaxrd._report.fit import Fit, make_fit
from jaxrd._report.verdicts import unsolved, warn_of_concerns

_SECONDS_A_ROW = 5e-7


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
            `"supplied"` with `sigma2`, and otherwise `"nn"`.
        neighbors: How many neighbours `"nn"` uses.
        alpha: One minus the confidence level.
        beta: The quantile for `criterion="oci"`.
        weights, survey_weights, cluster, sigma2: As in `honest`. The estimator's weights are those
            for independent rows. With clusters the standard error comes from residuals.
        backend: As in `honest`.

    Raises:
        InputError: If the data or an option cannot be used.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("cube_root", 1000, seed=1)
    >>> fit = jaxrd.monotone(sample.y, sample.x, C=1)
    >>> fit.ci_lower < sample.effect < fit.ci_upper
    True
    """
    wanted = "a finite slope that is not negative (monotone_adaptive allows an infinite one)"
    C = options.number("C", C, wanted, options.is_non_negative)
    goal = read_goal(criterion, alpha, beta)
    chosen = RegionOptions(**keywords)
    region = read_region(y, x, chosen)
    run = choose_runner(chosen.backend, len(region.y) * _SECONDS_A_ROW)
    prepared = rows, outcome, jump, pilot = prepare(run, region)
    found = run(minimax, rows, C, goal)
    if not found.converged:
        raise unsolved(f"C={C:g}")
    variance = estimated_variances(run, region, prepared, found.weights != 0)
    offset = jump + float(found.offset)
    numbers = run(
        infer, found.weights, outcome, variance, pilot, offset, found.max_bias, goal.alpha
    )
    if region.sampling.cluster is not None:
        (scores,), cluster, sides = cluster_scores(region, prepared, found.weights[None])
        numbers = with_clusters(numbers, scores, cluster, goal.alpha)
        numbers |= cautions_for(found.weights[: len(scores)], sides, cluster)
    if not math.isfinite(numbers["ci_upper"] - numbers["ci_lower"]):
        raise unsolved(f"C={C:g}")
    window, lines = _window(region, found, criterion)
    context = Context(
        title=f"Regression discontinuity with a bounded slope: {report.subject(region)}",
        alpha=float(goal.alpha),
        lines=report.design_lines(region) + lines,
        notes=[report.explain_constant(region, C)],
        warnings=warn_of_concerns(numbers, "C", region.warnings),
    )
    if region.rule:
        context["picture"] = report.picture(region, found.weights)
    numbers |= {**window, "M": C, "n_dropped": region.n_dropped}
    return make_fit(numbers, region.spread(found.weights), context)


def _window(
    region: Region, found: Minimax, criterion: str
) -> tuple[dict[str, Array], wording.Lines]:
    """The bandwidths and counts by side, as fields and in words."""
    order = slice(None, None, -1 if region.treats_left else 1)
    # With no monotone column the function can both rise and fall, so a distance counts twice.
    unit = (1 if any(region.direction) else 2) * (region.scale[0] if len(region.scale) == 1 else 1)
    (h_left, h_right), (n_left, n_right) = found.h[order] / unit, found.n[order]
    left, right = ("left", "right") if region.rule else ("untreated", "treated")
    widths = f"{h_left:.4g} {left}, {h_right:.4g} {right} ({wording.CRITERIA[criterion]})"
    counts = f"{n_left:,.0f} {left} and {n_right:,.0f} {right} ({found.effective_n:,.0f} effective)"
    fields = {"h_left": h_left, "h_right": h_right, "n_left": n_left, "n_right": n_right}
    offset = f"{found.offset:.4g}, included in the estimate"
    lines = [("Bandwidth", widths), ("Rows used", counts), ("Offset", offset)]
    return {**fields, "effective_n": found.effective_n}, lines
