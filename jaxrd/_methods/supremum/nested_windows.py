"""The covariance of one outcome's estimates at many bandwidths, from prefix moments.

Two estimates share the rows of the narrower window, on which both have polynomial weights. So
their covariance is a combination of that window's moments, and no fit's scores are ever stored.
"""

import itertools

from jaxrd._methods.local.kernels import Kernel, PolynomialKernel
from jaxrd._methods.local.moment_weights import moment_degree, moment_weights
from jaxrd._methods.local.problem import Method, Sample, contrast
from jaxrd._methods.local.regression import narrowest_bandwidths
from jaxrd._methods.variance.neighbors import neighbor_residuals
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import PowerSums
from jaxrd._numerics.types import Array

# Above this order, moments lose the digits that tell neighbouring bandwidths apart.
_HIGHEST_ORDER = 2
# Stands for an infinite bandwidth, in units of the data's range.
_WIDEST = 1e9
# A variance this far from the fit's own shows that the moments do not describe the fit.
_LARGEST_MISMATCH = 1.5


def has_nested_form(kernel: Kernel, method: Method) -> bool:
    """Whether, without covariates, each row's share of the error is a polynomial in `x`."""
    is_polynomial = isinstance(kernel, PolynomialKernel) and method.order <= _HIGHEST_ORDER
    return is_polynomial and method.se in ("nn", "supplied")


def nested_covariance(
    sample: Sample,
    h: Array,
    effect: Array,
    std_error: Array,
    kernel: PolynomialKernel,
    method: Method,
) -> tuple[Array, Array]:
    """The covariance of the fits at `h` (sides, fits), in standard errors, and which it suits.

    `std_error` is that of the jump in `outcome - effect * treatment`. A fit for which it is 0 or
    NaN gets zeros. Neighbours are found among all rows, whatever the window.
    """
    xp = backend_of(sample.distance)
    axis, degree = sample.axis, moment_degree(kernel, method.order)
    narrowest = narrowest_bandwidths(sample.nearest, kernel, method.order)[0]
    h = xp.maximum(xp.minimum(h, _WIDEST * axis.unit), narrowest[:, None])
    varies = std_error > 0
    if sample.treatment is not None and method.se == "nn":
        # The columns' products would cancel where the treatment explains nearly all the outcome.
        typical = effect[xp.argmax(varies)]
        sample = sample._replace(outcome=sample.outcome - typical * sample.treatment)
        effect = effect - typical
    # The weights' scale is free, and their squares must stay in range.
    weight = () if sample.weight is None else (sample.weight / sample.weight[0, 0],)
    noise = _noise(sample, method)
    factors = [weight, *((*weight, *weight, *factor) for factor in noise.values())]
    design, *by_pair = PowerSums(sample.distance, axis, [(f, degree) for f in factors]).within(h)
    fitted = moment_weights(design, h, axis, kernel, method)

    is_used = varies & fitted.is_identified.all(0)
    a = [xp.where(is_used[None], c, 0) for c in fitted.stretched(fitted.weights)]
    mix = contrast(effect, len(sample.columns))
    mix = xp.where(is_used[None], safe_divide(mix, std_error[None]), 0)

    def share(pair: tuple[int, ...], moments: list[Array]) -> Array:
        """(sides, fits, fits), over the window of the fit along the first of those axes."""
        first, second = pair
        against = [poly.weighted_sum(a, moments[k:])[:, :, None] for k in range(len(a))]
        products = poly.weighted_sum([c[:, None] for c in a], against)
        mixed = mix[first][:, None] * mix[second][None]
        return products * (mixed if first == second else mixed + mixed.T)[None]

    shares = poly.total(map(share, noise, by_pair))
    is_narrower = h[:, :, None] <= h[:, None]
    covariance = xp.where(is_narrower, shares, shares.swapaxes(1, 2)).sum(0)
    variance = xp.diagonal(covariance)
    agrees = (variance < _LARGEST_MISMATCH) & (variance * _LARGEST_MISMATCH > 1)
    return covariance, agrees | ~varies


def _noise(sample: Sample, method: Method) -> dict[tuple[int, ...], tuple[Array, ...]]:
    """For each pair of columns, the factors of their covariance in each row."""
    xp = backend_of(sample.distance)
    pairs = itertools.combinations_with_replacement(range(len(sample.columns)), 2)
    if method.se == "supplied":
        assert sample.sigma2 is not None
        return {pair: (sample.sigma2[pair],) for pair in pairs}
    weight = xp.where(sample.distance < xp.inf, sample.sizes(method), 0)
    columns = sample.centre(sample.columns)[0]
    residuals, _ = neighbor_residuals(
        sample.distance, columns, weight, sample.ties, method.neighbors
    )
    return {(a, b): (residuals[a], residuals[b]) for a, b in pairs}
