"""`monotone_adaptive`: a one-sided limit that needs no bound on the slope."""

import math
from collections.abc import Sequence
from typing import Literal, Unpack

import numpy as np

from jaxrd._data import options
from jaxrd._data.entry import public
from jaxrd._data.keywords import Column, Columns, RegionKeywords, RegionOptions
from jaxrd._data.region import Region, read_region
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.region_rows import Prepared, cluster_scores, estimated_variances, prepare
from jaxrd._engine.runner import Runner
from jaxrd._errors import InputError
from jaxrd._methods.minimax.adaptive import (
    MAX_GRID,
    AdaptiveSearch,
    Member,
    NearestRows,
    solve_member,
    weighted_covariance,
)
from jaxrd._methods.variance.linear_clusters import cautions_for, clustered_covariance
from jaxrd._numerics.types import Floats
from jaxrd._report import bounded_slope as report
from jaxrd._report import text
from jaxrd._report.bounded_slope import AdaptiveBound
from jaxrd._report.record import Page, dropped_line
from jaxrd._report.verdicts import unsolved, warn_of_concerns

_SECONDS_A_ROW = 1e-6


@public
def monotone_adaptive(
    y: Column,
    x: Columns,
    *,
    C_range: Sequence[float],
    side: Literal["lower", "upper"],
    C: float = math.inf,
    grid: int | None = None,
    alpha: float = 0.05,
    **keywords: Unpack[RegionKeywords],
) -> AdaptiveBound:
    """A one-sided limit that is honest for any monotone mean, and tighter the flatter it is.

    It is the tightest of several limits, each the best for one Lipschitz constant in `C_range`, at
    a level `tau` that makes them hold together (Kwon and Kwon 2020, Procedure 2).

    Args:
        C_range: The least and the greatest Lipschitz constant at which the limit should be nearly
            optimal. Coverage does not depend on it.
        side: `"lower"` or `"upper"`. With an infinite `C`, a lower limit needs treatment to go to
            the rows whose outcomes would be lower, and an upper limit the reverse (Lemma 4.1).
        C: The Lipschitz constant up to which the limit is honest.
        grid: How many evenly spaced constants to use, up to 16. `None` adds one at a time until
            the length ratio changes by at most 0.005.
        alpha: One minus the confidence level, below 0.5.

    The other options are those of `monotone`.

    Raises:
        InputError: If the data or an option cannot be used, or `side` is impossible.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("cube_root", 1000, seed=1)
    >>> limit = jaxrd.monotone_adaptive(sample.y, sample.x, C_range=(0.2, 1), side="upper")
    >>> sample.effect < limit.bound and limit.length_ratio < 1.07
    True
    """
    side = options.choice("side", side, ("lower", "upper"))
    C = options.number("C", C, "a slope that is not negative, or inf", lambda value: value >= 0)
    low, high = _read_range(C_range, C)
    wanted = "a number strictly between 0 and 0.5"
    alpha = options.number("alpha", alpha, wanted, lambda value: (value > 0) & (value < 0.5))
    size = None if grid is None else options.integer("grid", grid, 1, MAX_GRID)
    chosen = RegionOptions(**keywords)
    region = read_region(y, x, chosen)
    run = choose_runner(chosen.backend, len(region.y) * _SECONDS_A_ROW)
    prepared = rows, outcome, jump, _ = prepare(run, region)

    # An upper limit is minus the lower limit for `-y`.
    sign, rows = (1.0, rows) if side == "lower" else (-1.0, rows.mirrored)
    if math.isinf(C) and not rows.adapts:
        raise _impossible(side, bool(rows.mirrored.adapts))
    failure = unsolved(f"C={C:g} and C_range={(low, high)}")

    nearby = NearestRows(rows, lambda some, *settings: run(solve_member, some, C, *settings))

    def solve(constant: float, delta: float) -> Member:
        member = nearby(constant, delta)
        if not member.converged:
            raise failure
        return member

    with np.errstate(all="ignore"):
        search = AdaptiveSearch(solve, rows.precision, alpha, (low, high))
        found = search.choose(1 if low == high else size)
        weights, constants, ratio = found.members.weights, found.constants, found.length_ratio
        covariance, cautions = _covariance(run, region, prepared, weights)
        limit = search.lower_limit(found, sign * outcome, covariance)
    bound, std_error, tau = jump + sign * limit.value, limit.std_error, limit.tau
    if not math.isfinite(bound + ratio):
        raise failure

    warnings = warn_of_concerns(
        limit._asdict() | cautions, "C_range" if math.isinf(C) else "C or C_range", region.warnings
    )
    notes = [report.explain_constant(region, C)]
    if not rows.adapts:
        notes.append(f"In this design the {side} limit loosens without end as C grows.")
    results = [
        (f"Honest {text.level(alpha)} {side} limit", text.number(bound, std_error)),
        ("Tuned to C", ", ".join(f"{value:.3g}" for value in constants)),
        ("Level of each limit", text.number(tau)),
        ("Length ratio", f"{ratio:.3f} of the best for a known C, at worst"),
    ]
    page = Page(
        title=f"Adaptive limit for the {report.subject(region)}",
        blocks=[results, report.design_lines(region) + dropped_line(region.n_dropped)],
        notes=text.paragraphs(notes, warnings),
    )
    return AdaptiveBound(bound, side, C, constants, tau, ratio, region.n_dropped, page)


def _covariance(
    run: Runner, region: Region, prepared: Prepared, weights: Floats
) -> tuple[Floats, dict[str, float]]:
    """That of the members' estimates, and how few clusters the narrowest of them rests on."""
    if region.sampling.cluster is None:
        variance = estimated_variances(run, region, prepared, weights.any(0))
        return weighted_covariance(weights, variance), {}
    scores, cluster, sides = cluster_scores(region, prepared, weights)
    return clustered_covariance(scores, cluster), cautions_for(
        weights[-1, : len(region.y)], sides, cluster
    )


def _read_range(C_range: Sequence[float], C: float) -> tuple[float, float]:
    wanted = f"a pair (least, greatest) of finite slopes with 0 <= least <= greatest <= C={C:g}"
    ends = options.array("C_range", C_range, wanted, options.is_non_negative)
    if ends.shape != (2,) or not ends[0] <= ends[1] <= C:
        raise options.refuse("C_range", C_range, wanted)
    return float(ends[0]), float(ends[1])


def _impossible(side: str, other_adapts: bool) -> InputError:
    other = "upper" if side == "lower" else "lower"
    start = f"side={side!r} is impossible with C=inf: the bias in that direction has no bound."
    if other_adapts:
        return InputError(
            f"{start} With this direction and these treated rows, side={other!r} is possible. "
            "Use it, or pass a finite C."
        )
    return InputError(
        f"{start} Neither side is possible: that needs a direction for every column of x, treated "
        "rows on one side of the cutoff in all of them, and untreated rows on the other. "
        "Pass a finite C."
    )
