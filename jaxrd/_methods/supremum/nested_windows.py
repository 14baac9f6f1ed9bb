"""The covariance of one outcome's estimates at many bandwidths, from prefix moments.

Two estimates share the rows of the narrower window, on which both have polynomial weights. So
their covariance is a combination of that window's moments, and no fit's scores are ever stored.
"""

import dataclasses
import itertools

import numpy as np

from jaxrd._methods.local.basis import narrowest_bandwidths
from jaxrd._methods.local.kernels import Kernel, PolynomialKernel
from jaxrd._methods.local.layouts import layout_of
from jaxrd._methods.local.moment_weights import LocalDesign, moment_degree
from jaxrd._methods.local.problem import Method, Sample, contrast
from jaxrd._methods.local.windows import NOISE, noise_factor
from jaxrd._methods.variance.neighbors import neighbor_residuals
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import Factor
from jaxrd._numerics.types import Array, Flags, Floats, Indices

# Above this order, moments lose the digits that tell neighbouring bandwidths apart.
_HIGHEST_ORDER = 2
# Stands for an infinite bandwidth, in units of the data's range.
_WIDEST = 1e9
# A variance this far from the fit's own shows that the moments do not describe the fit.
_LARGEST_MISMATCH = 1.5


@dataclasses.dataclass(frozen=True)
class NestedCovariance:
    """A matrix whose rows are made on demand, so that memory is linear in the number of fits.

    On each side an entry is the narrower fit's terms times the wider one's.
    """

    h: Floats  # (sides, fits)
    as_narrower: Floats  # (sides, terms, fits)
    as_wider: Floats

    def diagonal(self) -> Floats:
        return (self.as_narrower * self.as_wider).sum((0, 1))

    def __getitem__(self, rows: Indices) -> Floats:
        return poly.total(
            np.where(h[rows, None] <= h, narrower[:, rows].T @ wider, wider[:, rows].T @ narrower)
            for h, narrower, wider in zip(self.h, self.as_narrower, self.as_wider, strict=True)
        )

    def has_unit_variance(self) -> Flags:
        variance = self.diagonal()
        return (variance < _LARGEST_MISMATCH) & (variance * _LARGEST_MISMATCH > 1)


def has_nested_form(kernel: Kernel, method: Method) -> bool:
    """Whether, without covariates, each row's share of the error is a polynomial in `x`."""
    is_polynomial = isinstance(kernel, PolynomialKernel) and method.order <= _HIGHEST_ORDER
    return is_polynomial and method.se in ("nn", "supplied")


def nested_terms(
    sample: Sample,
    h: Array,
    effect: Array,
    std_error: Array,
    kernel: PolynomialKernel,
    method: Method,
) -> tuple[Array, Array, Array]:
    """The fields of the `NestedCovariance` of the fits at `h` (sides, fits), in standard errors.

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
    unscaled = sample
    # The weights' scale is free, and their squares must stay in range.
    if sample.weight is not None:
        sample = sample._replace(weight=sample.weight / sample.weight[0, 0])
    layout, (values, noise) = layout_of(sample), _noise(unscaled, method)
    factors = {pair: 2 * layout.w + factor for pair, factor in noise.items()}
    sums = layout.table(dict.fromkeys([layout.w, *factors.values()], degree), **values).within(h)
    fitted = LocalDesign(axis.expanded(), kernel, method).weights(sums[layout.w], h)
    is_used = varies & fitted.is_identified.all(0)
    a = [xp.where(is_used[None], c, 0) for c in fitted.weights]
    mix = contrast(effect, len(sample.columns))
    mix = xp.where(is_used[None], safe_divide(mix, std_error[None]), 0)

    moments = {pair: sums[factor] for pair, factor in factors.items()}
    columns = range(len(mix))

    def against(column: int, power: int) -> Array:
        return poly.total(
            mix[other][None]
            * poly.weighted_sum(a, moments[min(column, other), max(column, other)][power:])
            for other in columns
        )

    terms = list(itertools.product(columns, range(len(a))))
    as_narrower = xp.stack([against(column, power) for column, power in terms], 1)
    return h, as_narrower, xp.stack([mix[column][None] * a[power] for column, power in terms], 1)


def _noise(
    sample: Sample, method: Method
) -> tuple[dict[str, Array], dict[tuple[int, int], Factor]]:
    """The rows' values of some letters, and the factor that is each pair of columns' covariance."""
    xp = backend_of(sample.distance)
    pairs = list(itertools.combinations_with_replacement(range(len(sample.columns)), 2))
    factors = {pair: noise_factor(method, *pair) for pair in pairs}
    if method.se == "supplied":
        assert sample.sigma2 is not None
        return {factor: sample.sigma2[pair] for pair, factor in factors.items()}, factors
    weight = xp.where(sample.distance < xp.inf, sample.sizes(method), 0)
    columns = sample.centre(sample.columns)[0]
    residuals, _ = neighbor_residuals(
        sample.distance, columns, weight, sample.ties, method.neighbors
    )
    return dict(zip(NOISE, residuals, strict=False)), factors
