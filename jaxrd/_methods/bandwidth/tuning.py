"""The first half of a fit: the smoothness bound, the pilot variances and the bandwidth."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxrd._methods.bandwidth.curves import Curves, curves_for, has_prefix_form, row_variances
from jaxrd._methods.bandwidth.grid_search import GRID, Objective, best_candidate, grid_search
from jaxrd._methods.bandwidth.merged_rows import merge_rows, polish
from jaxrd._methods.bandwidth.pilot import (
    Guard,
    Moments,
    jump_pilot,
    point_pilot,
    within_cluster_covariance,
)
from jaxrd._methods.bandwidth.support_search import scan_support, zoom_support
from jaxrd._methods.inference.interval import loss
from jaxrd._methods.local.basis import narrowest_bandwidths
from jaxrd._methods.local.kernels import (
    NAMED_KERNELS,
    TRIANGULAR,
    Kernel,
    PolynomialKernel,
    is_flat,
)
from jaxrd._methods.local.layouts import Distances, layout_of
from jaxrd._methods.local.moment_weights import moment_degree
from jaxrd._methods.local.problem import (
    Method,
    Sample,
    Settings,
    contrast,
    each_fit,
    quadratic_form,
)
from jaxrd._methods.minimax.frontier import survey_variances
from jaxrd._methods.minimax.taylor_weights import optimal_weights
from jaxrd._methods.smoothness.near_rule import near_bound
from jaxrd._methods.smoothness.rule_of_thumb import (
    EXTRA_DEGREES,
    HIGHEST_ORDER_ON_SUMS,
    rule_from_rows,
    rule_from_sums,
)
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import NUMPY, backend_of
from jaxrd._numerics.running_sums import cut
from jaxrd._numerics.types import Array

# A negative covariance within clusters may remove at most this share of the variance.
_LARGEST_CLUSTER_GAIN = 0.99
_CLUSTER_TABLE_ENTRIES = 1 << 20
_FITS_WORTH_PRUNING = 12
_TILE = 32  # bandwidths


class Tuning(NamedTuple):
    """Arrays end in the axis of fits, if there is one."""

    h: Array  # (sides,)
    M: Array  # (columns,)
    pilot: Array  # (columns, columns, sides): the covariance of a row of unit weight
    within_cluster: list[Array]  # by way: (columns, columns)
    rows: Array  # the most rows that a side has within its bandwidth
    weights: Array | None  # (sides, rows): the optimal ones, if asked for; NaN if not found
    is_precise: Array  # if not, the pilot or the rule of thumb must be found `by_rows`


class Noise(NamedTuple):
    """The variance that the search assumes: `level * sigma2` for a row, or `level / weight`."""

    level: Array  # (sides, *fits)
    within_cluster: Sequence[Array] = ()  # by way: (*fits,)


def tune(
    sample: Sample,
    settings: Settings,
    kernel: Kernel,
    method: Method,
    by_rows: bool = False,
    guard: Guard = operator.call,
) -> Tuning:
    """`sample`'s columns are net of any covariates."""
    xp, order = backend_of(sample.distance), method.order
    M, moments, is_precise = settings.M, None, xp.ones(settings.M.shape[1:], bool)
    rule_by_rows = by_rows or method.is_near or order > HIGHEST_ORDER_ON_SUMS
    if sample.is_point:
        pilot = point_pilot(sample, sample.columns, method.is_survey)
    else:
        degree = moment_degree(kernel, order) if isinstance(kernel, PolynomialKernel) else 0
        overall = order + EXTRA_DEGREES if method.rule_of_thumb and not rule_by_rows else 0
        moments = Moments(sample, degree, overall)
        pilot = jump_pilot(moments, method.is_survey, by_rows, guard)
    if method.rule_of_thumb:
        if method.is_near:
            guessed = near_bound(sample)
        elif moments is None or rule_by_rows:
            guessed = rule_from_rows(sample, order)
        else:
            guessed, is_precise = rule_from_sums(moments, order)
        M = xp.where(xp.isnan(guessed), M, guessed)
    is_precise = is_precise & pilot.is_precise
    within = [within_cluster_covariance(sample, pilot, *way) for way in sample.searched_ways]
    h, weights = settings.h, None
    if method.criterion is not None:
        design, noise, bound = search_terms(sample, M, pilot.covariance, within, settings, method)
        criterion = loss(method.criterion, settings.alpha, settings.beta)
        if method.optimal:
            solve = functools.partial(_minimax_weights, settings=settings, method=method)
            weights, h = each_fit(solve, design, noise, bound)
        elif has_prefix_form(sample.is_point, kernel):
            h = best_bandwidth(design, noise, bound, criterion, kernel, method, moments)
        else:
            search = functools.partial(
                best_bandwidth, criterion=criterion, kernel=kernel, method=method
            )
            h = each_fit(search, design, noise, bound)
    rows = (Distances(sample.distance) if moments is None else moments.layout).count(h[..., None])
    return Tuning(h, M, pilot.covariance, within, rows[..., 0].max(0), weights, is_precise)


def search_terms(
    sample: Sample, M: Array, pilot: Array, within: list[Array], settings: Settings, method: Method
) -> tuple[Sample, Noise, Array]:
    """The rows, the noise and the bound of the one mix of columns that the bandwidth is to suit."""
    xp, mix = backend_of(sample.distance), contrast(settings.effect_guess, len(settings.M))
    level, sigma2 = quadratic_form(pilot, mix), None
    if sample.sigma2 is not None:
        level, sigma2 = xp.ones_like(settings.h), quadratic_form(sample.sigma2, mix[..., None])
    elif method.is_survey:
        sigma2 = sample.sizes(method)
    noise = Noise(level, [xp.einsum("a...,ab...,b...->...", mix, w, mix) for w in within])
    # The search reads only the design, and each row's variance.
    design = sample._replace(sigma2=None if sigma2 is None else sigma2[None, None])
    return design, noise, (abs(mix) * M).sum(0)


def _minimax_weights(
    sample: Sample, noise: Noise, M: Array, settings: Settings, method: Method
) -> tuple[Array, Array]:
    """The optimal weights, and on each side a bandwidth that just holds the rows they use."""
    xp = backend_of(sample.distance)
    assert method.criterion is not None
    variance = noise.level[:, None] * row_variances(sample)
    if method.is_survey:
        variance = variance * survey_variances(sample.weight_or_ones)
    weights, converged = optimal_weights(
        sample.distance, variance, M, method.order, method.criterion, settings.alpha, settings.beta
    )
    last = xp.largest_magnitude(xp.where(weights != 0, sample.distance, 0))
    following = xp.where(sample.distance > last[:, None], sample.distance, xp.inf).min(-1)
    h = xp.where(xp.isfinite(following), (last + following) / 2, last * (1 + 1e-4))
    # Rows at the cutoff can take all the weight, but residuals still need a whole polynomial.
    h = xp.maximum(h, narrowest_bandwidths(sample.nearest, TRIANGULAR, method.order)[0])
    return xp.where(converged, weights, xp.nan), xp.where(converged, h, sample.reach)


def best_bandwidth(
    sample: Sample,
    noise: Noise,
    M: Array,
    criterion: Callable[[Array, Array], Array],
    kernel: Kernel,
    method: Method,
    moments: Moments | None = None,
) -> Array:
    """Each side's bandwidth at the global minimum of the criterion; the widest if `M` is 0.

    `sample.sigma2`, if there is one, has one column.
    """
    xp = backend_of(sample.distance)
    sides = len(sample.reach)
    curves = curves_for(sample, kernel, method, moments)
    each, common = narrowest_bandwidths(sample.nearest, kernel, method.order)
    lower = each if method.two_bandwidths else common[None]
    upper = xp.maximum(sample.reach.max(0), lower.max(0))

    def at_once(h: Array) -> tuple[Array, Array]:
        return combine_sides(curves(h), noise, method)

    # Clusters multiply the memory that a bandwidth takes, and so may a caller's `vmap`.
    is_tiled = (sample.searched_clusters or moments is None) and not method.two_bandwidths
    is_tiled = is_tiled and has_prefix_form(sample.is_point, kernel)
    bound = M[(..., *[None] * len(lower))]

    def bias_and_variance(h: Array) -> tuple[Array, Array]:
        if is_tiled and h.shape[-1] > _TILE and not h.shape[-1] % _TILE:
            tiles = xp.map(at_once, xp.moveaxis(cut(h, _TILE), -2, 0))
            bias, variance = (xp.moveaxis(v, 0, -2).reshape(*v.shape[1:-1], -1) for v in tiles)
        else:
            bias, variance = at_once(h)
        sound = (bias < xp.inf) & (variance < xp.inf)
        return xp.where(sound, bound * bias, xp.inf), xp.where(sound, variance, xp.inf)

    objective = Objective(bias_and_variance, criterion)
    if method.merges_rows:
        plain = method._replace(merges_rows=False)
        h = best_bandwidth(
            merge_rows(sample, row_variances(sample)), noise, M, criterion, kernel, plain
        )
        return xp.where(M > 0, polish(objective, h, lower, upper), h)

    rows: Distances = layout_of(sample) if moments is None else moments.layout
    rows = Distances(xp.sort(abs(sample.distance))) if sample.is_point else rows
    h = _search(objective, lower, upper, rows, sample, kernel, method)
    return xp.where(M > 0, h, upper) + xp.zeros((sides, *M.shape), h.dtype)


def _search(
    objective: Objective,
    lower: Array,
    upper: Array,
    rows: Distances,
    sample: Sample,
    kernel: Kernel,
    method: Method,
) -> Array:
    found, limits = [], (objective, lower, upper)
    # The Hölder bias is a product of the zeros of an orthogonal polynomial, or for a slope a sum
    # of such. By Markov's theorem they all grow with the bandwidth of these kernels.
    is_named = isinstance(kernel, PolynomialKernel) and kernel in NAMED_KERNELS.values()
    bias_grows = is_named and method.smoothness == "holder" and not sample.is_point
    if not is_flat(kernel):
        size = _grid_size(sample, kernel, method)
        # Only NumPy can choose how many points to try, and only many fits gain by it.
        is_many = backend_of(lower) is NUMPY and lower.size >= _FITS_WORTH_PRUNING
        found.append(grid_search(*limits, rows, size, bias_grows and is_many and size == GRID))
    if kernel.may_jump_at_edge:  # then so does the criterion, at every support point
        if not has_prefix_form(sample.is_point, kernel):
            found.append(zoom_support(*limits, rows.distance, 128))
        elif method.two_bandwidths or sample.searched_clusters:
            size = max(32, min(512, _CLUSTER_TABLE_ENTRIES // max(1, sample.searched_clusters)))
            found.append(zoom_support(*limits, rows.distance, size))
        else:
            found.append(scan_support(*limits, rows.distance, bias_grows))
    if len(found) == 1:
        return found[0]
    candidates = backend_of(lower).stack(found, -1)
    return best_candidate(candidates, objective(candidates))


def _grid_size(sample: Sample, kernel: Kernel, method: Method) -> int:
    """Fewer points where each costs a pass over the rows, the clusters or the other side's."""
    if method.two_bandwidths:
        return 64 if sample.searched_clusters else 128
    is_cheap = has_prefix_form(sample.is_point, kernel) and not sample.searched_clusters
    return GRID if is_cheap else 128


def combine_sides(curves: Curves, noise: Noise, method: Method) -> tuple[Array, Array]:
    """The estimator's bias and variance: by bandwidth, or by pair of left and right ones."""

    xp, paired = backend_of(curves.bias), method.two_bandwidths

    def both(shares: Array) -> Array:
        return shares[0][..., None] + shares[1][..., None, :] if paired else poly.total(shares)

    variance = both(noise.level[..., None] * curves.variance)
    # The two sides' weights have opposite signs for a jump, and the same sign for a kink.
    sign, terms = 1 if method.derivative else -1, []
    for within, by_side in zip(noise.within_cluster, curves.cluster_sums, strict=True):
        first, *second = by_side
        if paired:
            across = xp.einsum("...jg,...kg->...jk", first, *second)
            totals = both(xp.sums(by_side**2)[0]) + 2 * sign * across
        else:
            totals = xp.sums((first + sign * second[0] if second else first) ** 2)[0]
        terms.append(within[(..., *[None] * (1 + paired))] * (totals - both(curves.squares)))
    if terms:
        variance = add_cluster_term(variance, poly.total(terms))
    return both(curves.bias), variance


def add_cluster_term(variance: Array, term: Array) -> Array:
    return variance + backend_of(term).maximum(term, -_LARGEST_CLUSTER_GAIN * variance)
