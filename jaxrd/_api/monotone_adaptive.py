"""`monotone_adaptive`: a one-sided limit that needs no bound on the slope."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrd._data import options
from jaxrd._data.columns import Floats
from jaxrd._data.region import read_region
from jaxrd._engine.compilation import compiled
from jaxrd._engine.padding import pad
from jaxrd._engine.region_rows import prepare, row_variances
from jaxrd._engine.weighted import unsolved, warn_of_concerns
from jaxrd._errors import InputError
from jaxrd._methods.inference.critical_value import upper_quantile
from jaxrd._methods.minimax import adaptive
from jaxrd._methods.minimax.adaptive import MAX_GRID, Members
from jaxrd._methods.minimax.monotone import Rows
from jaxrd._report import monotone as report
from jaxrd._report import text
from jaxrd._report.monotone import AdaptiveBound
from jaxrd._report.record import Page, dropped_line

_RATIO_TOLERANCE = 0.005
# The weights depend on the critical value and it on them. Coverage holds wherever this stops.
_Z_TOLERANCE, _MAX_ROUNDS = 1e-3, 20

_run_members = compiled(adaptive.members)
_run_lattice = compiled(adaptive.normal_lattice)
_run_calibrate = compiled(adaptive.calibrate)
_run_ratio = compiled(adaptive.length_ratio)
_run_estimates = compiled(adaptive.estimates)
_run_limits = compiled(adaptive.lower_limits)
_run_quantile = compiled(upper_quantile)


@options.public
def monotone_adaptive(
    y: Any,
    x: Any,
    *,
    C_range: Sequence[float],
    side: str,
    C: float = math.inf,
    data: Any = None,
    cutoff: Any = 0.0,
    treated: Any = ">=",
    direction: str | Sequence[str | None] | None = "increasing",
    norm: float = 1,
    scale: Any = None,
    grid: int | None = None,
    se: str | None = None,
    neighbors: int = 3,
    alpha: float = 0.05,
    sigma2: Any = None,
) -> AdaptiveBound:
    """A one-sided limit that is honest for any monotone mean, and tighter the flatter it is.

    It is the tightest of several limits, each the best for one Lipschitz constant in `C_range`, at
    a level `tau` that makes them hold together (Kwon and Kwon 2020, Procedure 2).

    Args:
        y, x, data, cutoff, treated, direction, norm, scale, se, neighbors, sigma2: As in
            `monotone`.
        C_range: The least and the greatest Lipschitz constant at which the limit should be nearly
            optimal. Coverage does not depend on it.
        side: `"lower"` or `"upper"`. With an infinite `C`, a lower limit needs treatment to go to
            the rows whose outcomes would be lower, and an upper limit the reverse (Lemma 4.1).
        C: The Lipschitz constant up to which the limit is honest.
        grid: How many evenly spaced constants to use, up to 16. `None` adds one at a time until
            the length ratio changes by at most 0.005.
        alpha: One minus the confidence level, below 0.5.

    Raises:
        InputError: If the data or an option cannot be used, or `side` is impossible.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("cube_root", 1000, seed=1)
    >>> limit = jaxrd.monotone_adaptive(sample.y, sample.x, C_range=(0.2, 1), side="upper")
    >>> sample.effect < limit.bound and limit.length_ratio < 1.07
    True
    """
    arguments = locals()
    side = options.choice("side", side, ("lower", "upper"))
    C = options.number("C", C, "a slope that is not negative, or inf", lambda value: value >= 0)
    low, high = _read_range(C_range, C)
    wanted = "a number strictly between 0 and 0.5"
    alpha = options.number("alpha", alpha, wanted, lambda value: (value > 0) & (value < 0.5))
    size = None if grid is None else options.integer("grid", grid, 1, MAX_GRID)
    region = read_region(arguments)
    rows, outcome, jump = prepare(region)

    # An upper limit is minus the lower limit for `-y`.
    sign, rows = (1.0, rows) if side == "lower" else (-1.0, rows.mirrored)
    if math.isinf(C) and not rows.adapts:
        raise _impossible(side, bool(rows.mirrored.adapts))
    search = _Search(rows, C, alpha, low, high)
    constants, members, ratio, _ = search.choose(1 if low == high else size)

    count = len(constants)
    variance = row_variances(region, rows, members.weights[:count].any(0))
    estimate, covariance, leverage = _run_estimates(members.weights, sign * outcome, variance)
    varies = covariance.diagonal()[:count].all()
    final = _run_calibrate(covariance if varies else members.covariance, count, *search.settings)
    limits = _run_limits(estimate, covariance, members.highest_bias, final.z)[:count]
    best, tau = limits.argmax(), float(final.tau)
    bound, std_error = jump + sign * float(limits[best]), math.sqrt(covariance[best, best])
    if not math.isfinite(bound + ratio):
        raise search.failure()

    numbers = {"leverage": leverage[best], "std_error": std_error}
    warnings = warn_of_concerns(numbers, "C_range" if math.isinf(C) else "C or C_range")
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


def _read_range(C_range: Any, C: float) -> tuple[float, float]:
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


class _Grid(NamedTuple):
    constants: Floats
    members: Members
    ratio: float
    z: float


class _Search:
    """Steps 3 and 4 of Procedure 2, under the pilot variances."""

    def __init__(self, rows: Rows, C: float, alpha: float, low: float, high: float) -> None:
        self._rows, self._C, self._ends = rows, C, (low, high)
        self.settings = (alpha, _run_lattice())
        self._pointwise = float(_run_quantile(alpha))
        # The ratio moves with the log of the constant, once the bias matters beside the noise.
        least = self._members(np.array([low]), self._pointwise)
        growth = (high - low) * float(least.bias_rate[0] / least.omega[0])
        shares = np.geomspace(1, 1 + np.clip(growth, 1, 1e100), 2 * MAX_GRID) - 1
        self._checks = low + (high - low) * (shares / shares[-1])
        halves = np.split(self._checks, 2)
        self._shortest = np.concatenate([self._members(c, self._pointwise).omega for c in halves])

    def failure(self) -> InputError:
        return unsolved(f"C={self._C:g} and C_range={self._ends}")

    def _members(self, constants: Floats, z: float) -> Members:
        members = _run_members(self._rows, self._C, pad(constants, MAX_GRID), len(constants), z)
        if not members.converged:
            raise self.failure()
        return members

    def _calibrated(self, size: int, z: float) -> _Grid:
        constants = np.linspace(*self._ends, size) if size > 1 else np.mean([self._ends], axis=1)
        for _ in range(_MAX_ROUNDS):
            members = self._members(constants, z)
            calibration = _run_calibrate(members.covariance, size, *self.settings)
            z, before = float(calibration.z), z
            if abs(z - before) <= _Z_TOLERANCE:
                break
        summary = members._replace(weights=None)  # type: ignore[arg-type]
        ratio = _run_ratio(summary, size, calibration, self._checks, self._shortest)
        return _Grid(constants, members, float(ratio), z)

    def choose(self, size: int | None) -> _Grid:
        grid = self._calibrated(size or 2, self._pointwise)
        while size is None and len(grid.constants) < MAX_GRID:
            before, grid = grid.ratio, self._calibrated(len(grid.constants) + 1, grid.z)
            if abs(grid.ratio - before) <= _RATIO_TOLERANCE:
                break
        return grid
