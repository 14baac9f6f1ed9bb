"""The optimal weights under the Taylor class, for rows folded at the cutoff."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrd._methods.minimax.envelope import envelope_frontier
from jaxrd._methods.minimax.frontier import Frontier, Goal, optimize, precision_of
from jaxrd._numerics.arrays import floats
from jaxrd.core._taylor import Taylor


def taylor_frontier(distance: Array, variance: Array, M: ArrayLike, order: int) -> Frontier:
    """From (2, rows) arrays, in which padding has an infinite distance or variance."""
    present = jnp.isfinite(distance) & ~jnp.isinf(variance)
    distance = jnp.where(present, distance, 0)
    limits = Taylor(M, order).envelope(distance)
    return envelope_frontier(distance, precision_of(variance, present), limits, limits, order)


def optimal_weights(
    distance: Array,
    variance: Array,
    M: ArrayLike,
    order: int,
    kind: str,
    alpha: ArrayLike,
    beta: ArrayLike,
) -> tuple[Array, Array]:
    """The (2, rows) weights that minimise the criterion `kind`, and whether they were found.

    Each side's sum to 1 and reproduce polynomials of degree `order`. They are not found if a side
    has fewer than `order + 1` distinct distances.
    """
    distance, variance, M, alpha, beta = floats(distance, variance, M, alpha, beta)
    frontier = taylor_frontier(distance, variance, M, order)
    best, _ = optimize(frontier, Goal(kind=kind, alpha=alpha, beta=beta))
    return best.weights * jnp.array([[-1], [1]], distance.dtype), best.valid
