"""Kwon and Kwon's (2020) minimax estimator.

Its weights depend on a row only through how far the function can rise and fall on the way there
from the cutoff. Everything after `describe` is therefore the same in any dimension and norm.
"""

from typing import NamedTuple

from jaxrd._methods.bandwidth.pilot import silverman_bandwidth
from jaxrd._methods.inference.linear_estimate import effective_n
from jaxrd._methods.minimax.free_part import Geometry, cone
from jaxrd._methods.minimax.frontier import Goal, optimize, precision_of
from jaxrd._methods.minimax.hinge import HingeFrontier, hinge_frontier
from jaxrd._methods.variance.neighbors import neighbor_residuals, residuals_from_totals
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar, Truth

_FEWEST_PILOT_ROWS = 10
_ROUNDING = 64  # in units of the machine epsilon


class SlopeRows(NamedTuple):
    rise: Array  # this and the next: for each unit of the Lipschitz constant
    fall: Array
    side: Array  # 1 if treated, -1 if not, 0 for padding
    variance: Array

    @property
    def sides(self) -> Array:
        """(2, rows): which rows are untreated, and which treated."""
        return backend_of(self.side).stack([self.side < 0, self.side > 0])

    @property
    def precision(self) -> Array:
        return precision_of(self.variance, self.side != 0)

    @property
    def mirrored(self) -> "SlopeRows":
        """The same rows for `-y`, which falls wherever `y` rises."""
        return self._replace(rise=self.fall, fall=self.rise)

    @property
    def adapts(self) -> Array:
        """Lemma 4.1: whether each group has a row that cannot bias the estimate upward."""
        treated, untreated = (self.side > 0) & (self.rise == 0), (self.side < 0) & (self.fall == 0)
        return treated.any() & untreated.any()

    def frontier(self, first: Scalar, second: Scalar) -> HingeFrontier:
        """For the ordered pair of classes with these two constants."""
        xp = backend_of(self.side)
        # The estimate is too high if the mean rises toward a treated row, or falls toward another.
        raising, lowering = xp.stack([self.fall, self.rise]), xp.stack([self.rise, self.fall])
        remainder = cone(first, raising, lowering)[1]
        threshold = remainder - cone(second, raising, lowering)[0]
        return hinge_frontier(xp.where(self.sides, self.precision[None], 0), threshold, remainder)


def describe(x: Array, y: Array, side: Array, size: Array, geometry: Geometry) -> SlopeRows:
    """The rows of `x` (rows, d), which is already scaled, with their pilot variances.

    Each row is the mean of `size` observations.
    """
    xp = backend_of(x)
    rows = SlopeRows(*geometry.rise_and_fall(x), side, xp.zeros_like(y))
    untreated, treated = _pilot_variances(x, y, rows.sides, size)
    return rows._replace(variance=xp.where(side > 0, treated, untreated) / size)


def _sample_variance(values: Array, chosen: Array, size: Scalar = 1.0) -> tuple[Array, Array]:
    """That of one observation, among the `chosen` rows; and their number."""
    xp = backend_of(values)
    mass = xp.where(chosen, size, xp.zeros_like(values))
    count, total_mass, total = xp.sums((mass > 0).astype(values.dtype), mass, mass * values)
    deviation = values - safe_divide(total, total_mass)[..., None]
    return safe_divide(xp.sums(mass * deviation * deviation)[0], count - 1), count


def _pilot_variances(x: Array, y: Array, sides: Array, size: Array) -> Array:
    """Each side's variance within Silverman's window, or overall if that says too little."""
    xp = backend_of(x)
    present = xp.any(sides, 0)
    spread, n = _sample_variance(x.T, present[None])
    # The window shrinks like n^(-1 / (4 + d)).
    h = silverman_bandwidth(xp.sqrt(spread), n ** (5 / (4 + x.shape[1])))
    near = (xp.abs(x) <= h[None]).all(1)
    (local, overall), (count, _) = _sample_variance(
        y[None, None], xp.stack([sides & near[None], sides]), size[None, None]
    )
    varies = local > xp.finfo(y.dtype).eps * overall
    return xp.where((count >= _FEWEST_PILOT_ROWS) & varies, local, overall)


class Minimax(NamedTuple):
    weights: Array
    offset: Array
    max_bias: Array
    h: Array  # this and the next: untreated, treated
    n: Array
    effective_n: Array
    converged: Truth


def minimax(rows: SlopeRows, C: Array, goal: Goal) -> Minimax:
    """Procedure 1. Before scaling, a row's weight is `(1 - (rise + fall) / h)₊ / variance`."""
    xp = backend_of(rows.side)
    found, _ = optimize(rows.frontier(C, C), goal)
    share, length = xp.abs(found.weights), (rows.rise + rows.fall)[None]
    used = share > 0
    noise = safe_divide(share * share, rows.precision[None])
    count, squares, variance, mean_length = xp.sums(
        used.astype(share.dtype), share * share, noise, share * length
    )
    # Averaging `gap + C * length`, which is the same in every active row, gives `C * h`.
    multiplier = goal(found) / found.sd
    h = mean_length + safe_divide(multiplier * variance, C, xp.inf)
    effective = effective_n(count.sum(), (1 / count).sum(), squares.sum())
    weights = found.weights.sum(0)
    # In one limit the offset cancels the bias. With a huge `C`, rounding must not pull that one in.
    max_bias = found.max_bias * (1 + _ROUNDING * xp.finfo(share.dtype).eps)
    return Minimax(weights, found.offset, max_bias, h, count, effective, found.valid)


def variances_along_line(x: Array, y: Array, weight: Array, ties: Array, neighbors: int) -> Array:
    """Abadie and Imbens's (2006) estimate, for one ascending running variable."""
    return (
        neighbor_residuals(x[None], y[None, None], weight[None], ties[None], neighbors)[0][0, 0]
        ** 2
    )


def neighbor_variances(y: Array, size: Array, total: Array, count: Array) -> Array:
    """The same in any dimension, from neighbourhoods that include their own row."""
    return residuals_from_totals(y[None], size, count, total[None])[0][0] ** 2
