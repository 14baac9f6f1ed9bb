"""The first half of a fit: the smoothness bound, the pilot variances and the bandwidth."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxrd._methods.bandwidth.curves import Curves, curves_for, has_prefix_form, row_variances
from jaxrd._methods.bandwidth.grid_search import (
    Objective,
    best_candidate,
    grid_search,
    scan_support,
    zoom_support,
)
from jaxrd._methods.bandwidth.merged_rows import merge_rows, polish
from jaxrd._methods.bandwidth.pilot import (
    DESIGN_DEGREE,
    Moments,
    jump_pilot,
    point_pilot,
    within_cluster_covariance,
)
from jaxrd._methods.inference.interval import loss
from jaxrd._methods.local.basis import narrowest_bandwidths
from jaxrd._methods.local.covariates import Slopes
from jaxrd._methods.local.kernels import TRIANGULAR, Kernel, PolynomialKernel, is_flat
from jaxrd._methods.local.moment_weights import moment_degree
from jaxrd._methods.local.problem import Method, Sample, Settings, contrast, quadratic_form
from jaxrd._methods.minimax.taylor_weights import optimal_weights
from jaxrd._methods.smoothness.rule_of_thumb import rule_of_thumb
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import count_below
from jaxrd._numerics.types import Array

# A negative covariance within clusters may remove at most this share of the variance.
_LARGEST_CLUSTER_GAIN = 0.99
_CLUSTER_TABLE_ENTRIES = 1 << 20
_TILE = 32  # bandwidths


class Tuning(NamedTuple):
    h: Array  # (sides,)
    M: Array  # (columns,)
    pilot: Array  # (columns, columns, sides): the covariance of a row of unit weight
    within_cluster: list[Array]  # by way: (columns, columns)
    rows: Array  # the most rows that a side has within its bandwidth
    weights: Array | None  # (sides, rows): the optimal ones, if asked for; NaN if not found


class Noise(NamedTuple):
    """The variance that the search assumes: `level * sigma2` for a row, or `level / weight`."""

    level: Array  # (sides,)
    sigma2: Array | None = None
    within_cluster: Sequence[Array] = ()


def tune(
    sample: Sample, settings: Settings, slopes: Slopes | None, kernel: Kernel, method: Method
) -> Tuning:
    """Tune the fit of the columns, less what the covariates add to them under `slopes`."""
    xp = backend_of(sample.distance)
    columns = sample.columns if slopes is None else slopes.removed_from(sample)
    M = settings.M
    if method.rule_of_thumb:
        guessed = rule_of_thumb(sample, columns, method.order)
        M = xp.where(xp.isnan(guessed), M, guessed)

    moments = None
    if sample.is_point:
        pilot = point_pilot(sample, columns, method.is_survey)
    else:
        degree = moment_degree(kernel, method.order) if isinstance(kernel, PolynomialKernel) else 0
        moments = Moments(sample, columns, max(degree, DESIGN_DEGREE))
        pilot = jump_pilot(moments, method.is_survey)
    within = [within_cluster_covariance(sample, pilot, *way) for way in sample.searched_ways]

    h, weights = settings.h, None
    if method.criterion is not None:
        mix = contrast(settings.effect_guess, len(columns))
        noise = Noise(quadratic_form(pilot.covariance, mix))
        if sample.sigma2 is not None:
            noise = Noise(xp.ones_like(h), quadratic_form(sample.sigma2, mix))
        elif method.is_survey:
            noise = noise._replace(sigma2=sample.sizes(method))
        noise = noise._replace(within_cluster=[xp.einsum("a,ab,b", mix, w, mix) for w in within])
        bound = (abs(mix) * M).sum()
        if method.optimal:
            weights, h = _minimax_weights(sample, noise, bound, settings, method)
        else:
            criterion = loss(method.criterion, settings.alpha, settings.beta)
            h = best_bandwidth(sample, noise, bound, criterion, kernel, method, moments)
    rows = count_below(sample.distance, xp.minimum(h, sample.reach)[:, None], inclusive=True)
    return Tuning(h, M, pilot.covariance, within, rows.max(), weights)


def _minimax_weights(
    sample: Sample, noise: Noise, M: Array, settings: Settings, method: Method
) -> tuple[Array, Array]:
    """The optimal weights, and on each side a bandwidth that just holds the rows they use."""
    xp = backend_of(sample.distance)
    assert method.criterion is not None
    variance = noise.level[:, None] * row_variances(sample, noise.sigma2)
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
    """Each side's bandwidth at the global minimum of the criterion; the widest if `M` is 0."""
    xp = backend_of(sample.distance)
    sides = len(sample.reach)
    curves = curves_for(sample, noise.sigma2, kernel, method, moments)
    each, common = narrowest_bandwidths(sample.nearest, kernel, method.order)
    lower = each if method.two_bandwidths else common[None]
    upper = xp.maximum(sample.reach.max(), lower.max())

    def at_once(h: Array) -> tuple[Array, Array]:
        at_h = curves(h)
        return combine_sides(at_h, noise, method)

    # Clusters multiply the memory that a bandwidth takes, and so may a caller's `vmap`.
    is_tiled = (sample.searched_clusters or moments is None) and not method.two_bandwidths
    is_tiled = is_tiled and has_prefix_form(sample.is_point, kernel)

    def bias_and_variance(h: Array) -> tuple[Array, Array]:
        if is_tiled and h.shape[1] > _TILE and not h.shape[1] % _TILE:
            bias, variance = (v.ravel() for v in xp.map(at_once, h.reshape(-1, 1, _TILE)))
        else:
            bias, variance = at_once(h)
        sound = (bias < xp.inf) & (variance < xp.inf)
        return xp.where(sound, M * bias, xp.inf), xp.where(sound, variance, xp.inf)

    objective = Objective(bias_and_variance, criterion)
    if method.merges_rows:
        cells, variance = merge_rows(sample, row_variances(sample, noise.sigma2))
        plain = method._replace(merges_rows=False)
        h = best_bandwidth(cells, Noise(noise.level, variance), M, criterion, kernel, plain)
        return xp.where(M > 0, polish(objective, h, lower, upper), h)
    distance = xp.sort(abs(sample.distance)) if sample.is_point else sample.distance
    found = []
    if not is_flat(kernel):
        size = _grid_size(sample, kernel, method)
        found.append(grid_search(objective, lower, upper, distance, size))
    if kernel.may_jump_at_edge:  # then so does the criterion, at every support point
        if not has_prefix_form(sample.is_point, kernel):
            found.append(zoom_support(objective, lower, upper, distance, 128))
        elif method.two_bandwidths or sample.searched_clusters:
            size = max(32, min(512, _CLUSTER_TABLE_ENTRIES // max(1, sample.searched_clusters)))
            found.append(zoom_support(objective, lower, upper, distance, size))
        else:
            found.append(scan_support(objective, lower, upper, distance))
    h = found[0]
    if len(found) > 1:
        candidates = xp.stack(found, -1)
        h = best_candidate(candidates, objective(candidates))
    return xp.broadcast_to(xp.where(M > 0, h, upper), (sides,))


def _grid_size(sample: Sample, kernel: Kernel, method: Method) -> int:
    """Fewer points where each costs a pass over the rows, the clusters or the other side's."""
    if method.two_bandwidths:
        return 64 if sample.searched_clusters else 128
    return 256 if has_prefix_form(sample.is_point, kernel) and not sample.searched_clusters else 128


def combine_sides(curves: Curves, noise: Noise, method: Method) -> tuple[Array, Array]:
    """The estimator's bias and variance: by bandwidth, or by pair of left and right ones."""

    xp, paired = backend_of(curves.bias), method.two_bandwidths

    def both(shares: Array) -> Array:
        return shares[0][:, None] + shares[1][None] if paired else poly.total(shares)

    variance = both(noise.level[:, None] * curves.variance)
    # The two sides' weights have opposite signs for a jump, and the same sign for a kink.
    sign, terms = 1 if method.derivative else -1, []
    for within, by_side in zip(noise.within_cluster, curves.cluster_sums, strict=True):
        first, *second = by_side
        if paired:
            across = xp.einsum("jg,kg->jk", first, *second)
            totals = both(xp.sums(by_side**2)[0]) + 2 * sign * across
        else:
            totals = xp.sums((first + sign * second[0] if second else first) ** 2)[0]
        terms.append(within * (totals - both(curves.squares)))
    if terms:
        variance = add_cluster_term(variance, poly.total(terms))
    return both(curves.bias), variance


def add_cluster_term(variance: Array, term: Array) -> Array:
    return variance + backend_of(term).maximum(term, -_LARGEST_CLUSTER_GAIN * variance)
