"""`sensitivity`: how an honest interval depends on the smoothness bound."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrd._api._many import Results, vary
from jaxrd._api._single import single_job
from jaxrd._data import options
from jaxrd._data.columns import Floats
from jaxrd._data.specification import read_specification
from jaxrd._data.study import read_study
from jaxrd._errors import InputError
from jaxrd._report import wording
from jaxrd._report.table import FitTable, make_table

MAX_GRID = 100_000
# Bounds tried at once in the search for the breakdown value, and its relative precision.
_TRIALS, _PRECISION = 16, 1e-7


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

    In a fuzzy design `M` is a sequence of pairs. `breakdown` is then the outcome's bound, with
    the treatment's interpolated between those given. The other options are those of `honest`.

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
    context["notes"].append(wording.explain_breakdown(breakdown, null))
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


def _breakdown(
    fit: Callable[[Floats], Results], grid: Floats, results: Results, null: float
) -> float:
    """Narrow in on the first bound, counting up from 0, whose interval holds `null`."""
    ascending = grid[np.argsort(grid[:, 0])]

    def holds(results: Results) -> Any:
        return (results.columns["ci_lower"] <= null) & (null <= results.columns["ci_upper"])

    def first_holding(trials: Floats) -> int:
        bounds = [trials, *(np.interp(trials, ascending[:, 0], c) for c in ascending.T[1:])]
        return int(np.append(holds(fit(np.column_stack(bounds))), True).argmax())

    high = grid[holds(results), 0].min(initial=math.inf)
    # The interval need not grow steadily with the bound, so the first trials span every scale.
    scale = (high if high < math.inf else grid[:, 0].max()) or 1.0
    trials = np.concatenate([[0.0], scale * 4.0 ** np.arange(-23, 24)])
    low = 0.0
    while True:
        trials = trials[trials < high]
        first = first_holding(trials) if len(trials) else 0
        low = trials[first - 1] if first else low
        high = trials[first] if first < len(trials) else high
        if high == math.inf or high - low <= _PRECISION * high:
            return float(high)
        trials = np.linspace(low, high, _TRIALS + 2)[1:-1]
