"""Worst-case bias of a linear estimator, per unit of the smoothness bound `M`.

Weights and distances end in (rows,). The weights must reproduce polynomials of degree `order`.
"""

import math

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array

SMOOTHNESS = ("holder", "taylor")


def _finite(distance: Array) -> Array:
    xp = backend_of(distance)
    return xp.where(xp.isfinite(distance), distance, 0)


def remainder_terms(weights: Array, distance: Array, smoothness: str, order: int) -> Array:
    """Terms whose absolute sum is the bias, by equation 11 of Armstrong and Kolesár (2018a).

    Under the Hölder class this holds only for a local polynomial at a boundary. Its weights
    change sign `order` times, which makes `x**(order + 1)` the least favourable function.
    """
    terms = weights * _finite(distance) ** (order + 1) * (1 / math.factorial(order + 1))
    return abs(terms) if smoothness == "taylor" else terms


def holder_bias(weights: Array, distance: Array, order: int) -> Array:
    """`∫ |Σ a_i (x_i - s)_+^order| / order! ds` over `s > 0`, for any weights.

    `distance` ascends. Between two rows the integrand is a polynomial, so the integral is exact.
    """
    xp = backend_of(weights)
    used = xp.span((weights != 0) & (distance > 0))
    weights, distance = weights[..., used], distance[..., used]
    ends = xp.maximum(_finite(distance), 0)
    starts = xp.extend(ends[..., :-1], 1, 0)
    widths = xp.where(xp.isfinite(distance), ends - starts, 0)
    terms = xp.stack(poly.powers(ends, order, weights))
    beyond = xp.running_total(terms, reverse=True)
    in_s = [(-1) ** k * math.comb(order, k) * beyond[order - k] for k in range(order + 1)]
    pieces = poly.absolute_integral(poly.substitute(in_s, starts, widths))
    return (pieces * widths).sum(-1) / math.factorial(order)


def unit_bias(
    weights: Array, distance: Array, smoothness: str, order: int, *, plain: bool, signed: bool
) -> Array:
    """The bias on each side.

    `plain` says that the weights are a local polynomial's, with nothing else in the regression.
    `signed` says that the distances run from below the point of interest to above it.
    """
    xp = backend_of(weights)
    if smoothness == "taylor" or (plain and not signed):
        return xp.abs(xp.sums(remainder_terms(weights, distance, smoothness, order))[0])
    if not signed:
        return holder_bias(weights, distance, order)
    used = xp.span(weights != 0)
    weights, distance = weights[..., used], distance[..., used]
    mirrored = xp.stack([weights, weights[..., ::-1]]), xp.stack([distance, -distance[..., ::-1]])
    return holder_bias(*mirrored, order).sum(0)
