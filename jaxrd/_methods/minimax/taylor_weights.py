"""The Taylor class at a cutoff: its optimal weights, and how much any interval can gain on them."""

from typing import NamedTuple

import numpy as np

from jaxrd._methods.bandwidth.curves import row_variances
from jaxrd._methods.inference.critical_value import half_length, upper_quantile
from jaxrd._methods.inference.interval import power_distance
from jaxrd._methods.local.problem import Sample
from jaxrd._methods.minimax.envelope import envelope_frontier
from jaxrd._methods.minimax.free_part import taylor_limits
from jaxrd._methods.minimax.frontier import Frontier, Goal, Place, optimize, precision_of
from jaxrd._numerics.arithmetic import normal_density
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar, Truth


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


_NODES = 32
_TAIL = 6.0  # standard deviations, beyond which the integrand is negligible


class Efficiency(NamedTuple):
    flci: Array
    oci: Array
    converged: Truth


def efficiency(frontier: Frontier, alpha: Array, beta: Array) -> Efficiency:
    """Equations 30 and 28 of Armstrong and Kolesár (2018a), for a centrosymmetric class.

    The numerator of 30 is the integral of `ω(2s) φ(z - s)` over positive `s`. Squaring the
    Gauss-Legendre nodes smooths the fractional power with which the modulus starts.
    """
    xp = backend_of(alpha)
    nodes, mass = np.polynomial.legendre.leggauss(_NODES)
    u = (1 - nodes) / 2
    z, power = upper_quantile(alpha), power_distance(alpha, beta)
    span = xp.maximum(z, 0) + _TAIL
    s = span * u * u

    # One loop serves every δ, each starting from the last. NaN stands for the best two-sided one.
    def solve(start: Place, delta: Array) -> tuple[Place, tuple[Array, ...]]:
        found, place = optimize(frontier, Goal(delta, "flci", alpha, beta), start)
        return place, (found.modulus(delta), found.max_bias, found.sd, found.valid)

    deltas = xp.concatenate([xp.stack([xp.nan * z, power, 2 * power]), 2 * s])
    omega, bias, sd, valid = xp.scan(solve, frontier.start(), deltas)[1]
    shortest_expected = (omega[3:] * normal_density(z - s) * span * u * mass).sum()
    return Efficiency(
        flci=shortest_expected / (2 * half_length(bias[0], sd[0], alpha)),
        oci=omega[2] / (omega[1] + power * sd[1]),
        converged=valid.all(),
    )


def taylor_efficiency(
    sample: Sample, pilot: Array, M: Array, alpha: Array, beta: Array, order: int
) -> Efficiency:
    """For a sharp design whose variances are known, or else each side's `pilot` over the weight."""
    known = sample.sigma2
    variance = row_variances(sample) * (pilot[:, None] if known is None else 1)
    return efficiency(taylor_frontier(sample.distance, variance, M, order), alpha, beta)
