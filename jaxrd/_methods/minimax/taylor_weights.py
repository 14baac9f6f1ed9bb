"""The optimal weights under the Taylor class, for rows folded at the cutoff."""

from jaxrd._methods.minimax.envelope import envelope_frontier
from jaxrd._methods.minimax.frontier import Frontier, Goal, optimize, precision_of
from jaxrd._methods.minimax.remainders import taylor_limits
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar


def taylor_frontier(distance: Array, variance: Array, M: Scalar, order: int) -> Frontier:
    """From (2, rows) arrays, in which padding has an infinite distance or variance."""
    xp = backend_of(distance)
    present = xp.isfinite(distance) & ~xp.isinf(variance)
    distance = xp.where(present, distance, 0)
    limits = taylor_limits(M, distance, order)
    return envelope_frontier(distance, precision_of(variance, present), limits, limits, order)


def optimal_weights(
    distance: Array,
    variance: Array,
    M: Scalar,
    order: int,
    kind: str,
    alpha: Scalar,
    beta: Scalar,
) -> tuple[Array, Array]:
    """The (2, rows) weights that minimise the criterion `kind`, and whether they were found.

    Each side's sum to 1 and reproduce polynomials of degree `order`. They are not found if a side
    has fewer than `order + 1` distinct distances.
    """
    xp = backend_of(distance)
    frontier = taylor_frontier(distance, variance, M, order)
    best, _ = optimize(frontier, Goal(kind=kind, alpha=alpha, beta=beta))
    return best.weights * xp.array([[-1], [1]], distance.dtype), best.valid
