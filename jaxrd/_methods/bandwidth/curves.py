"""Bias and variance of a local polynomial at many bandwidths at once."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxrd._methods.bandwidth.pilot import Moments
from jaxrd._methods.local.basis import (
    local_basis,
    narrowest_bandwidths,
    reproduces_polynomials,
)
from jaxrd._methods.local.bias import unit_bias
from jaxrd._methods.local.kernels import Kernel, PolynomialKernel
from jaxrd._methods.local.moment_weights import moment_degree, moment_weights
from jaxrd._methods.local.problem import Method, Sample
from jaxrd._methods.variance.cluster_sums import ClusterSums
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import PowerSums
from jaxrd._numerics.types import Array, tree_map

_DENSE_ENTRIES = 1 << 16


class Curves(NamedTuple):
    """Each side's share, as (sides, bandwidths), where `a` are the side's weights."""

    bias: Array  # per unit of M; infinite where the fit is not identified
    variance: Array  # Σ a² sigma2, with sigma2 = 1 / weight if it is not known
    squares: Any  # Σ a², with clusters
    cluster_sums: list[Array]  # by way, Σ a in each cluster: (sides, bandwidths, clusters)


def row_variances(sample: Sample, sigma2: Array | None) -> Array:
    """The known variances, or else those of means of `weight` observations of unit variance."""
    if sigma2 is not None:
        return sigma2
    return 1 / sample.weight_or_ones


def has_prefix_form(is_point: bool, kernel: Kernel) -> bool:
    return isinstance(kernel, PolynomialKernel) and not is_point


def curves_for(
    sample: Sample, sigma2: Array | None, kernel: Kernel, method: Method, shared: Moments | None
) -> Callable[[Array], Curves]:
    """A function from (sides or 1, k) bandwidths to their curves, by the fastest path."""
    xp = backend_of(sample.distance)
    narrowest = narrowest_bandwidths(sample.nearest, kernel, method.order)[0][:, None]
    if has_prefix_form(sample.is_point, kernel):
        assert isinstance(kernel, PolynomialKernel)
        curves = _prefix_curves(sample, sigma2, kernel, method, shared)
        return lambda h: curves(xp.maximum(h, narrowest))

    return lambda h: _dense_curves_at_many(sample, sigma2, xp.maximum(h, narrowest), kernel, method)


def _dense_curves_at_many(
    sample: Sample, sigma2: Array | None, h: Array, kernel: Kernel, method: Method
) -> Curves:
    """A few bandwidths at a time, as if each were further sides, so that memory stays bounded."""
    xp, (sides, count) = backend_of(h), h.shape
    size = max(sample.distance.size, sides * sample.searched_clusters)
    at_once = math.gcd(count, 1 << (max(1, _DENSE_ENTRIES // size).bit_length() - 1))
    copies = tree_map(
        lambda values: xp.repeat(values, at_once, -2),
        (sample.distance, sample.weight, sample.cluster, sigma2),
    )
    many = Sample(
        copies[0],
        sample.outcome,
        sample.nearest,
        xp.repeat(sample.reach, at_once),
        weight=copies[1],
        cluster=copies[2],
        labels=sample.labels,
    )

    def some(h: Array) -> Curves:
        return dense_curves(many, copies[3], h.ravel(), kernel, method, sample.is_point)

    found = xp.map(some, h.reshape(sides, -1, at_once).swapaxes(0, 1))

    def by_side(values: Array) -> Array:
        values = values.reshape(-1, sides, at_once, *values.shape[2:])
        return values.swapaxes(0, 1).reshape(sides, count, *values.shape[3:])

    return tree_map(by_side, found)


def dense_curves(
    sample: Sample,
    sigma2: Array | None,
    h: Array,
    kernel: Kernel,
    method: Method,
    signed: bool = False,
) -> Curves:
    """The curves at one bandwidth a side, from the weights themselves. Any kernel will do."""
    xp = backend_of(sample.distance)
    basis = local_basis(sample.distance, sample.weight, h, sample.reach, kernel, method.order)
    a = basis.weights(method.derivative)
    sigma2 = row_variances(sample, sigma2)
    bias = unit_bias(a, sample.distance, method.smoothness, method.order, plain=True, signed=signed)
    variance, squares, *checks = xp.sums(a * a * sigma2, a * a, *basis.checks(a, method.derivative))
    bias = xp.where(reproduces_polynomials(*checks), bias, xp.inf)
    if sample.cluster is None:
        return Curves(bias, variance, None, [])
    return Curves(
        bias, variance, squares, [xp.segment_sum(a, *way) for way in sample.searched_ways]
    )


def _prefix_curves(
    sample: Sample,
    sigma2: Array | None,
    kernel: PolynomialKernel,
    method: Method,
    shared: Moments | None,
) -> Callable[[Array], Curves]:
    xp = backend_of(sample.distance)
    order, p, degree = method.order, method.order + 1, moment_degree(kernel, method.order)
    axis, eps = sample.axis, float(xp.finfo(sample.distance.dtype).eps)
    weight = () if sample.weight is None else (sample.weight,)
    scans = kernel.may_jump_at_edge

    # The design's sums come first, then those of the known variances, then of squared weights.
    factors: list[tuple[Array, ...]] = [weight]
    if sigma2 is not None:
        factors.append((*weight, *weight, sigma2))
    if weight and sample.cluster is not None:
        factors.append((*weight, *weight))
    if shared is None or scans or len(factors) > 1:
        terms = [(factor, degree) for factor in factors]
        table = PowerSums(sample.distance, axis, terms, "every row" if scans else "many")
    else:
        table = shared.design

    def within(h: Array, terms: int) -> list[list[Array]]:
        return table.within(h, [degree] * terms)

    cluster_sums = [
        ClusterSums(sample, axis, len(kernel.coefficients) - 1 + order, *way)
        for way in sample.searched_ways
    ]

    def curves(h: Array) -> Curves:
        design, *others = within(h, len(factors))
        fitted = moment_weights(design, h, axis, kernel, method)
        a, span, in_t, origin = fitted.weights, fitted.span, fitted.stretched, fitted.origin
        moments = fitted.moments
        a_squared = poly.square(a)
        remainder = poly.multiply(a, functools.reduce(poly.multiply, [[origin, span]] * p))

        running = [poly.weighted_sum(remainder, moments)]
        if method.smoothness == "taylor" and order:
            roots = xp.concatenate([origin + span * t for t in poly.sign_changes(fitted.fit)], -1)
            parts = zip(*(xp.split(m, order, -1) for m in within(roots, 1)[0]), strict=True)
            running = [*(poly.weighted_sum(remainder, in_t(m)) for m in parts), *running]
        noise = moments if sigma2 is None else in_t(others[0])
        # Large coefficients cancel. Adding the rounding error keeps noise from winning the search.
        rounding = eps * poly.weighted_sum([abs(c) for c in a_squared], noise)
        variance = poly.weighted_sum(a_squared, noise) + rounding
        sound = fitted.is_identified & (variance >= 0)
        bias = poly.variation(running) * (1 / math.factorial(p))
        bias, variance = (xp.shared(xp.where(sound, v, xp.inf)) for v in (bias, variance))
        if not cluster_sums:
            return Curves(bias, variance, None, [])
        squares = poly.weighted_sum(a_squared, in_t(others[-1]) if weight else moments)
        return Curves(bias, variance, squares, [way.within(h, in_t(a)) for way in cluster_sums])

    return curves
