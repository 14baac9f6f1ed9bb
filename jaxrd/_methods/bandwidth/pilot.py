"""Pilot variances, from a local linear fit at the Imbens-Kalyanaraman bandwidth."""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxrd._methods.local.basis import local_basis
from jaxrd._methods.local.kernels import TRIANGULAR
from jaxrd._methods.local.layouts import COLUMNS, layout_of
from jaxrd._methods.local.moment_weights import kernel_profile
from jaxrd._methods.local.problem import Sample
from jaxrd._methods.variance.cluster_sums import by_cluster
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import product_sums, safe_divide, symmetric
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import Factor, Sums
from jaxrd._numerics.types import Array, Truth

REGULARIZATION = 2160.0
TRIANGULAR_CONSTANT = 480.0 ** (1 / 5)
_GLOBAL_DEGREE = 3
# Shares of a sum of squares: what rounding can leave of it, and what keeps five digits.
_ROUNDING, _PRECISE = 1e-13, 1e-10


class Moments:
    """The sums that the rule of thumb, the pilot and the search share.

    `searched` is the degree of the design's sums that the search needs, and `overall` that of the
    polynomial that the rule of thumb fits to all rows.
    """

    def __init__(self, sample: Sample, searched: int = 0, overall: int = 0) -> None:
        self.sample, self.layout = sample, layout_of(sample)
        layout, w, degree = self.layout, self.layout.w, max(overall, _GLOBAL_DEGREE)
        self.columns = [w + letter for letter in layout.columns]
        pairs = itertools.combinations_with_replacement(layout.columns, 2)
        self._products = {w + first + second: 0 for first, second in pairs}
        design = {"": 0, w: max(searched, 4)}
        windowed = dict.fromkeys(self.columns, 2) | self._products
        terms = windowed | {"": 0, w: max(2 * degree, searched)}
        terms |= dict.fromkeys(self.columns, degree)
        if layout.shares_rows:  # then the design's table costs little, and can be finer
            self.design = layout.table(design, None, "many")
            self._outcomes = layout.table(terms, windowed)
        else:
            self.design = self._outcomes = layout.table(terms, design | windowed, "many")
        self.overall = self._outcomes.overall()

    def within(self, h: Array, design: int, columns: int, *, products: bool = True) -> Sums:
        """Up to those degrees, within `h` (sides or 1, *fits): (powers, sides, *fits)."""
        terms = dict.fromkeys(self.columns, columns) | (self._products if products else {})
        of_design, h = {"": 0, self.layout.w: design}, h[..., None]
        if self.design is self._outcomes:
            sums = self.design.within(h, of_design | terms)
        else:
            sums = self.design.within(h, of_design) | self._outcomes.within(h, terms)
        return {factor: values[..., 0] for factor, values in sums.items()}

    def product(self, first: int, second: int) -> Factor:
        return self.layout.w + "".join(COLUMNS[k] for k in sorted([first, second]))

    @functools.cached_property
    def smallest_bandwidth(self) -> Array:
        """Wide enough for three distinct values and four rows on each side."""
        xp, nearest = backend_of(self.sample.reach), self.sample.nearest
        return xp.maximum(nearest[..., 2], self.layout.distance_of_row(3)).max(0)


class Steps(NamedTuple):
    """Steps 1 and 2 of Imbens and Kalyanaraman's section 4.2, as (sides, *fits) or (*fits,)."""

    n: Array
    h1: Array
    n1: Array
    density: Array
    variance: Array
    third_derivative: Array
    h2: Array
    n2: Array
    second_derivative: Array

    def regularizers(self, constant: Array | float) -> Array:
        """Equation 4.15."""
        return constant * self.variance / (self.n2 * self.h2**4)

    def bandwidth(
        self, regularizers: Array, constant: Array | float, sides_apart: bool = False
    ) -> Array:
        """Equation 4.16, of which every plug-in bandwidth is a case."""
        left, right = self.second_derivative
        curvature = left**2 + right**2 if sides_apart else (right - left) ** 2
        scale = self.density * (curvature + regularizers.sum(0)) * self.n.sum(0)
        return constant * (self.variance.sum(0) / scale) ** (1 / 5)


def silverman_bandwidth(sd: Array, n: Array) -> Array:
    return 1.84 * sd * n ** (-1 / 5)


def ik_steps(moments: Moments, column: int = 0) -> Steps:
    """The plug-in quantities for one column. NaN where the data do not define them."""
    layout, key, square = moments.layout, moments.columns[column], moments.product(column, column)
    xp, (origin, unit), w = backend_of(layout.distance), layout.axis, layout.w
    n = moments.overall[""][0]
    total, degree = n.sum(0), _GLOBAL_DEGREE
    design = _about_cutoff(moments.overall[w][: 2 * degree + 1], origin / unit)
    outcome = _about_cutoff(moments.overall[key][: degree + 1], origin / unit)
    mass, first, second = design[:3].sum(1)
    spread = (second / mass - (first / mass) ** 2) * total / (total - 1)
    h1 = silverman_bandwidth(unit * xp.sqrt(spread), total)

    n1 = layout.observed(h1[None, ..., None])[..., 0].astype(n.dtype)
    near = moments.within(xp.maximum(h1, moments.smallest_bandwidth)[None], 0, 0)
    count, weight = near[""][0], near[w][0]
    level = near[key][0] / weight
    variance = xp.maximum(near[square][0] / weight - level * level, 0) * count / (count - 1)
    density = n1.sum(0) / (2 * total * h1)

    # A global cubic with a jump: the jump is partialled out by centring each side.
    means = design[1:4] / design[0]
    gram = xp.stack([design[k : k + 3] for k in (2, 3, 4)]) - means[:, None] * design[1:4]
    target = outcome[1:] - means * outcome[0]
    third = 6 * _last_coefficient(list(map(list, gram.sum(2))), target.sum(1)) / unit**3
    h2 = (7200 * variance / (density * third * third * n)) ** (1 / 7)

    local = moments.within(h2, 4, 2, products=False)
    quadratic = _last_coefficient(poly.hankel(local[w], 3), local[key])
    second = xp.where(h2 >= moments.sample.nearest[..., 2], 2 * quadratic / unit**2, xp.nan)
    return Steps(n, h1, n1, density, variance, third, h2, local[""][0], second)


def _about_cutoff(moments: Array, origin: Array) -> Array:
    """Moments of the signed running variable, from those of the position."""
    signs = np.array([-1, 1]) ** np.arange(len(moments))[:, None]
    signs = signs.reshape(signs.shape + (1,) * (moments.ndim - 2))
    return poly.shift(moments, origin) * signs.astype(moments.dtype)


def _last_coefficient(gram: list[poly.Polynomial], target: Array) -> Array:
    coefficients, is_sound = poly.solve(gram, target, 1e-13)
    return backend_of(is_sound).where(is_sound, coefficients[-1], np.nan)


class Pilot(NamedTuple):
    """The covariance is the mean of `weight * residual**2` over the rows within `h`.

    A row's variance is then this over its weight, whatever the weights' scale. Under survey
    weights it is the weighted mean of `residual**2`, which is every row's variance.
    """

    h: Array
    covariance: Array  # (columns, columns, sides, *fits)
    residuals: Callable[[], list[Array]]  # by column
    is_precise: Truth = True  # if not, the trend dwarfs the noise, which must be found `by_rows`
    lines: Sequence[poly.Polynomial] = ()  # by column, in the position; only at a cutoff


# Calls for a bandwidth that may be undefined. Code that differentiates must keep its NaN in.
Guard = Callable[[Callable[[], Array]], Array]


def jump_pilot(
    moments: Moments, is_survey: bool = False, by_rows: bool = False, guard: Guard = operator.call
) -> Pilot:
    """The pilot at the outcome's Imbens-Kalyanaraman bandwidth, or on all rows if it has none."""
    layout, smallest = moments.layout, moments.smallest_bandwidth
    xp, w = backend_of(layout.distance), layout.w

    def plug_in() -> Array:
        steps = ik_steps(moments)
        return steps.bandwidth(steps.regularizers(REGULARIZATION), TRIANGULAR_CONSTANT)

    h = guard(plug_in)
    h = xp.where(h > 0, xp.maximum(h, smallest), xp.inf)
    window = moments.within(xp.nextafter(xp.stop_gradient(h), 0)[None], 3, 2)
    kernel, columns = kernel_profile(TRIANGULAR, h, layout.axis), moments.columns
    design = list(poly.times(kernel, window[w]))
    # With one distinct value the slope is undefined, and the line is flat.
    design[2] = xp.where(design[2] > 0, design[2], 1)
    lines = [poly.solve(poly.hankel(design, 2), poly.times(kernel, window[c]))[0] for c in columns]

    def residuals() -> list[Array]:
        position = layout.axis.expanded().position(layout.distance, layout.distance < xp.inf)
        return [
            values - layout.levels[letter] - poly.evaluate([c[..., None] for c in line], position)
            for (letter, values), line in zip(layout.columns.items(), lines, strict=True)
        ]

    def product(a: int, b: int) -> Array:
        if by_rows:
            mass = (layout.distance < h[..., None]) * moments.sample.weight_or_ones
            return xp.sums(mass * residuals()[a] * residuals()[b])[0]
        left_over = window[columns[b]][:2] - poly.times(lines[b], window[w][:3])
        total = window[moments.product(a, b)][0] - poly.weighted_sum(lines[b], window[columns[a]])
        return total - poly.weighted_sum(lines[a], left_over)

    total = symmetric(product, len(lines))
    whole = abs(symmetric(lambda a, b: window[moments.product(a, b)][0], len(lines)))
    is_precise = by_rows | (total[0, 0] >= _PRECISE * whole[0, 0]).all(0)
    total = xp.where(abs(total) <= _ROUNDING ** (1 + by_rows) * whole, 0, total)
    return Pilot(h, total / window[w if is_survey else ""][0], residuals, is_precise, lines)


def point_pilot(sample: Sample, columns: Array, is_survey: bool) -> Pilot:
    """The pilot at a point, where there is no jump to plug in."""
    xp = backend_of(sample.distance)
    present = xp.isfinite(sample.distance)
    n = present.sum(dtype=columns.dtype)
    sd = xp.std(xp.where(present, sample.distance, 0), where=present, ddof=1)
    # As `smallest_bandwidth`. The four nearest rows are among the eight around the point.
    first = xp.clip(abs(sample.distance[0]).argmin() - 3, 0, sample.distance.shape[1] - 8)
    fourth = xp.sort(abs(xp.rows_from(sample.distance[0], first, 8)))[3]
    h = xp.maximum(silverman_bandwidth(sd, n), xp.maximum(sample.nearest[0, 2], fourth))
    h = xp.where(h > 0, h, xp.inf)
    basis = local_basis(sample.distance, sample.weight, h[None], sample.reach, TRIANGULAR, 1)
    residuals = basis.residuals(sample.centre(columns)[0])
    weighted = residuals if sample.weight is None else residuals * sample.weight[None]
    count = xp.where(basis.mass > 0, sample.weight if is_survey else 1, 0).sum()
    covariance = xp.sums(weighted[:, None] * residuals[None])[0] / count
    return Pilot(h, covariance, lambda: list(residuals))


def within_cluster_covariance(sample: Sample, pilot: Pilot, cluster: Array, clusters: int) -> Array:
    """The mean product of pilot residuals over distinct rows of a cluster: (columns, columns)."""
    xp, inside = backend_of(sample.distance), abs(sample.distance) < pilot.h[..., None]
    terms = [inside, *(xp.where(inside, values, 0) for values in pilot.residuals())]
    totals = xp.stack([by_cluster(term.astype(pilot.h.dtype), cluster, clusters) for term in terms])
    pairs = xp.einsum("a...g,b...g->ab...", totals, totals)
    own = product_sums(terms[1:]).sum(2)
    return safe_divide(pairs[1:, 1:] - own, pairs[0, 0] - totals[0].sum(-1))
