"""Bias and variance of a local polynomial at many bandwidths at once."""

import math
import operator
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
from jaxrd._methods.local.layouts import layout_of
from jaxrd._methods.local.moment_weights import LocalDesign, moment_degree
from jaxrd._methods.local.problem import Method, Sample
from jaxrd._methods.variance.cluster_sums import ClusterSums
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, tree_map

_DENSE_ENTRIES = 1 << 16


class Curves(NamedTuple):
    """Each side's share, as (sides, *fits, bandwidths), where `a` are the side's weights."""

    bias: Array  # per unit of M; infinite where the fit is not identified
    variance: Array  # Σ a² sigma2, with sigma2 = 1 / weight if it is not known
    squares: Any  # Σ a², with clusters
    cluster_sums: list[Array]  # by way, Σ a in each cluster: (sides, *fits, bandwidths, clusters)


def row_variances(sample: Sample) -> Array:
    """The known variances, or else those of means of `weight` observations of unit variance."""
    return 1 / sample.weight_or_ones if sample.sigma2 is None else sample.sigma2[0, 0]


def has_prefix_form(is_point: bool, kernel: Kernel) -> bool:
    return isinstance(kernel, PolynomialKernel) and not is_point


def curves_for(
    sample: Sample, kernel: Kernel, method: Method, shared: Moments | None
) -> Callable[[Array], Curves]:
    """A function from (sides or 1, *fits, k) bandwidths to their curves, by the fastest path.

    Only a polynomial kernel at a cutoff takes several fits.
    """
    xp = backend_of(sample.distance)
    narrowest = narrowest_bandwidths(sample.nearest, kernel, method.order)[0][..., None]
    if has_prefix_form(sample.is_point, kernel):
        assert isinstance(kernel, PolynomialKernel)
        curves = _prefix_curves(sample, kernel, method, shared)
        return lambda h: curves(xp.maximum(h, narrowest))

    return lambda h: _dense_curves_at_many(sample, xp.maximum(h, narrowest), kernel, method)


def _dense_curves_at_many(sample: Sample, h: Array, kernel: Kernel, method: Method) -> Curves:
    """A few bandwidths at a time, as if each were further sides, so that memory stays bounded."""
    xp, (sides, count) = backend_of(h), h.shape
    sample = sample.rows(xp.span(abs(sample.distance) <= h.max()))
    size = max(sample.distance.size, sides * sample.searched_clusters)
    at_once = math.gcd(count, 1 << (max(1, _DENSE_ENTRIES // size).bit_length() - 1))
    copies = tree_map(
        lambda values: xp.repeat(values, at_once, -2),
        (sample.distance, sample.weight, sample.cluster, sample.sigma2),
    )
    many = Sample(
        copies[0],
        sample.outcome,
        sample.nearest,
        xp.repeat(sample.reach, at_once),
        weight=copies[1],
        cluster=copies[2],
        sigma2=copies[3],
        labels=sample.labels,
    )

    def some(h: Array) -> Curves:
        return dense_curves(many, h.ravel(), kernel, method, sample.is_point)

    found = xp.map(some, h.reshape(sides, -1, at_once).swapaxes(0, 1))

    def by_side(values: Array) -> Array:
        values = values.reshape(-1, sides, at_once, *values.shape[2:])
        return values.swapaxes(0, 1).reshape(sides, count, *values.shape[3:])

    return tree_map(by_side, found)


def dense_curves(
    sample: Sample,
    h: Array,
    kernel: Kernel,
    method: Method,
    signed: bool = False,
) -> Curves:
    """The curves at one bandwidth a side, from the weights themselves. Any kernel will do."""
    xp = backend_of(sample.distance)
    basis = local_basis(sample.distance, sample.weight, h, sample.reach, kernel, method.order)
    a = basis.weights(method.derivative)
    sigma2 = row_variances(sample)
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
    kernel: PolynomialKernel,
    method: Method,
    shared: Moments | None,
) -> Callable[[Array], Curves]:
    xp, degree = backend_of(sample.distance), moment_degree(kernel, method.order)
    layout = layout_of(sample) if shared is None else shared.layout
    w, scans = layout.w, kernel.may_jump_at_edge
    # The factors of the design, of a row's variance, and of its squared weight.
    noise, squared = (
        w if sample.sigma2 is None else w + w + "v",
        w if sample.cluster is None else w + w,
    )
    terms = dict.fromkeys([w, noise, squared], degree)
    if shared is None or scans or len(terms) > 1:
        variances = {} if sample.sigma2 is None else {"v": sample.sigma2[0, 0]}
        table = layout.table(terms, None, "every row" if scans else "many", **variances)
    else:
        table = shared.design
    local = LocalDesign(layout.axis.expanded(), kernel, method)
    cluster_sums = [
        ClusterSums(sample, len(kernel.coefficients) - 1 + method.order, *way)
        for way in sample.searched_ways
    ]

    def curves(h: Array) -> Curves:
        sums = table.within(h, terms)
        fitted = local.weights(sums[w], h)
        bias = local.unit_bias(fitted, h, lambda roots: table.within(roots, {w: degree})[w])
        # Adding the rounding error keeps noise from winning the search.
        variance = operator.add(*fitted.variance(sums[noise], is_design=noise == w))
        sound = fitted.is_identified & (variance >= 0)
        bias, variance = (xp.shared(xp.where(sound, v, xp.inf)) for v in (bias, variance))
        if not cluster_sums:
            return Curves(bias, variance, None, [])
        squares, a = fitted.variance(sums[squared])[0], fitted.weights
        return Curves(bias, variance, squares, [way.within(h, a) for way in cluster_sums])

    return curves
