"""`sensitivity`: how an honest interval depends on the smoothness bound."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrd._data import options
from jaxrd._data.columns import Floats
from jaxrd._data.specification import read_specification
from jaxrd._data.study import read_study
from jaxrd._engine.many_fits import Results, vary
from jaxrd._engine.single_fit import single_job
from jaxrd._errors import InputError
from jaxrd._report import wording
from jaxrd._report.table import FitTable, make_table

MAX_GRID = 100_000
# Bounds tried at once in the search for the breakdown value, and its rounds of narrowing.
_TRIALS, _ROUNDS = 16, 5
_LADDER = 4.0 ** np.arange(-23, 24)


@options.public
def sensitivity(
    y: Any,
    x: Any,
    *,
    M: Any,
    null: float = 0.0,
    data: Any = None,
    cutoff: Any = 0.0,
    treated: str = ">=",
    smoothness: str = "holder",
    order: int = 1,
    kernel: str | Callable[[Any], Any] = "triangular",
    h: Any = None,
    criterion: str = "mse",
    two_bandwidths: bool = False,
    donut: float = 0.0,
    se: str | None = None,
    neighbors: int = 3,
    alpha: float = 0.05,
    beta: float = 0.8,
    treatment: Any = None,
    effect_guess: float = 0.0,
    covariates: Any = None,
    weights: Any = None,
    cluster: Any = None,
    sigma2: Any = None,
) -> FitTable:
    """One `honest` fit for each bound in the sequence `M`, and the breakdown value.

    `breakdown` is the smallest bound whose interval holds `null`. It is solved for, with the
    bandwidth optimised afresh unless `h` is given, so it need not lie on the grid or within it.
    It is 0 if even the conventional interval holds `null`, and infinite if no interval does.

    In a fuzzy design `M` is a sequence of pairs, and `breakdown` is the outcome's bound. The
    treatment's is interpolated between the pairs and held at its end values beyond them, even at
    an outcome's bound of 0. Among pairs with the same outcome's bound, the largest counts.

    The other options are those of `honest`.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("linear", 2000, seed=0)
    >>> table = jaxrd.sensitivity(sample.y, sample.x, M=[1, 10, 100], h=0.5)
    >>> (table.ci_lower > 0).tolist(), 10 < table.breakdown < 100
    ([True, True, False], True)
    """
    arguments = locals()
    specification, study = read_specification(arguments), read_study(arguments)
    grid = _read_grid(M, fuzzy=study.treatment is not None)
    null = options.number("null", null)
    job = single_job(study, specification, None, h)

    def fit(bounds: Floats) -> Results:
        return Results(study, specification, len(bounds)).run(
            vary(study, job, bounds, job.h, tile=_TRIALS)
        )

    results = fit(grid)
    if not (results.status == "ok").any():
        raise InputError(results.status[0])
    breakdown = _breakdown(fit, grid, results, null)
    context = wording.table_context(study, specification, "M", results.warn_once())
    context["null"] = null
    _, *treatment_bound = _path(grid)(np.array([breakdown]))[0]
    context["notes"].append(wording.explain_breakdown(breakdown, null, *treatment_bound))
    columns = results.table_columns(cutoff, [None], study.n_dropped)
    return make_table(columns, context, breakdown=breakdown)


def _read_grid(M: Any, fuzzy: bool) -> Floats:
    each = "pairs (outcome, treatment)" if fuzzy else "bounds"
    wanted = f"a sequence of 1 to {MAX_GRID:,} {each}, finite and not negative"
    grid = options.array("M", M, wanted, options.is_non_negative)
    grid = grid[None] if grid.ndim == fuzzy else grid
    if grid.shape[1:] != (2,) * fuzzy or not 1 <= len(grid) <= MAX_GRID:
        raise options.refuse("M", M, wanted)
    return grid.reshape(len(grid), -1)


def _path(grid: Floats) -> Callable[[Floats], Floats]:
    """The function that pairs bounds for the outcome with the treatment's, if there is one."""
    descending = grid[np.argsort(-grid[:, -1])]
    known, largest = np.unique(descending[:, 0], return_index=True)
    others = descending[largest, 1:].T
    return lambda bounds: np.column_stack([bounds, *(np.interp(bounds, known, v) for v in others)])


def _breakdown(
    fit: Callable[[Floats], Results], grid: Floats, results: Results, null: float
) -> float:
    """The first bound, counting up from 0, at which the interval reaches `null`."""
    path = _path(grid)

    def side(results: Results) -> Any:
        """1 where the interval is above `null`, -1 where below, 0 where it holds it."""
        return 1 * (results.columns["ci_lower"] > null) - (results.columns["ci_upper"] < null)

    def along(trials: Floats) -> Results:
        return fit(path(trials))

    first = along(np.zeros(1))
    if first.status[0] != "ok":  # an outlier can spoil the widest bandwidth alone
        first = along(np.sort(np.append(_LADDER * (grid[:, 0].max() or 1.0), grid[:, 0])))
    start = side(first)[np.argmax(first.status == "ok")]
    if start == 0:
        return 0.0

    def has_reached(results: Results) -> Any:
        """An interval on the other side of `null` passed over it at some smaller bound."""
        return (side(results) != start) & (results.status == "ok")

    def narrow(trials: Floats, low: float, high: float) -> tuple[float, float]:
        trials = trials[trials < high]
        first = np.append(has_reached(along(trials)), True).argmax()
        points = np.concatenate([[low], trials, [high]])
        return points[first], points[first + 1]

    high = grid[has_reached(results), 0].min(initial=math.inf)
    if high == 0:  # a pair beside the path holds `null`
        return 0.0
    scale = (high if high < math.inf else grid[:, 0].max()) or 1.0
    _, high = narrow(scale * _LADDER, 0.0, high)
    if high == math.inf:
        return high
    # The estimate moves with the bandwidth, so an interval can reach `null` and leave it again.
    low, high = narrow(high * 2.0 ** np.linspace(-16, 0, 16 * _TRIALS + 1), 0.0, high)
    for _ in range(_ROUNDS):
        low, high = narrow(np.linspace(low, high, _TRIALS + 2)[1:-1], low, high)
    return float(high)
