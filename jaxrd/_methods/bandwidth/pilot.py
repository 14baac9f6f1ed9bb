"""Pilot variances, from a local linear fit at the Imbens-Kalyanaraman bandwidth."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrd._methods.local.basis import local_basis
from jaxrd._methods.local.kernels import TRIANGULAR
from jaxrd._methods.local.problem import Sample
from jaxrd._methods.variance.cluster_sums import by_cluster
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import product_sums, safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import PowerSums
from jaxrd._numerics.types import Array

REGULARIZATION = 2160.0
TRIANGULAR_CONSTANT = 480.0 ** (1 / 5)
DESIGN_DEGREE = 6  # what the global cubic needs


class WindowSums(NamedTuple):
    """Weighted sums within bandwidths. Every entry is (sides, bandwidths)."""

    rows: Array
    design: list[Array]  # by power
    columns: list[list[Array]]  # by column, then power
    products: dict[tuple[int, int], Array]  # by pair of columns


class Moments:
    """The prefix sums that the pilot needs. `design` also serves the bandwidth search."""

    def __init__(self, sample: Sample, columns: Array, degree: int = DESIGN_DEGREE) -> None:
        self.sample = sample
        self.axis = sample.axis
        weight = () if sample.weight is None else (sample.weight,)
        counts = [((), 0)] if weight else []
        self.design = PowerSums(sample.distance, self.axis, [(weight, degree), *counts], "many")
        self._counts = len(counts)
        self.columns = list(sample.centre(columns)[0])
        self._pairs = list(itertools.combinations_with_replacement(range(len(columns)), 2))
        terms = [((*weight, column), 3) for column in self.columns]
        terms += [((*weight, self.columns[a], self.columns[b]), 0) for a, b in self._pairs]
        # Kept apart from the design's sums, which a batch of outcomes then shares.
        self._outcomes = PowerSums(sample.distance, self.axis, terms)

    def within(self, h: Array, design_degree: int, column_degree: int) -> WindowSums:
        design = self.design.within(h, [design_degree] + [0] * self._counts)
        size = len(self.columns)
        outcomes = self._outcomes.within(h, [column_degree] * size + [0] * len(self._pairs))
        return self._window(design, outcomes)

    def overall(self) -> WindowSums:
        return self._window(self.design.overall(), self._outcomes.overall())

    def _window(self, design: list[list[Array]], outcomes: list[list[Array]]) -> WindowSums:
        size, products = len(self.columns), {}
        for (a, b), (product,) in zip(self._pairs, outcomes[size:], strict=True):
            products[a, b] = products[b, a] = product
        return WindowSums(design[-1][0], design[0], outcomes[:size], products)


class Steps(NamedTuple):
    """Steps 1 and 2 of Imbens and Kalyanaraman's section 4.2. Arrays are (sides,) or scalar."""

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
        scale = self.density * (curvature + regularizers.sum()) * self.n.sum()
        return constant * (self.variance.sum() / scale) ** (1 / 5)


def silverman_bandwidth(sd: Array, n: Array) -> Array:
    return 1.84 * sd * n ** (-1 / 5)


def smallest_pilot_bandwidth(sample: Sample) -> Array:
    """Wide enough for three distinct values and four rows on each side."""
    xp, distance = backend_of(sample.distance), sample.distance
    if sample.is_point:  # the four nearest rows are among the eight around the point
        first = xp.clip(abs(distance[0]).argmin() - 3, 0, distance.shape[1] - 8)
        distance = xp.sort(abs(xp.rows_from(distance, first, 8)))
    return xp.maximum(sample.nearest[:, 2], distance[:, 3]).max()


def ik_steps(moments: Moments, column: int = 0) -> Steps:
    """The plug-in quantities for one column. NaN where the data do not define them."""
    xp = backend_of(moments.sample.distance)
    sample, (origin, unit) = moments.sample, moments.axis
    everything = moments.overall()
    n = everything.rows[:, 0]
    design = _about_cutoff(everything.design[: DESIGN_DEGREE + 1], origin / unit)
    outcome = _about_cutoff(everything.columns[column], origin / unit)

    mean, square = (design[:, 1:3].sum(0) / design[:, 0].sum()).T
    h1 = silverman_bandwidth(
        unit * xp.sqrt((square - mean * mean) * n.sum() / (n.sum() - 1)), n.sum()
    )
    widths = xp.stack([h1, xp.maximum(h1, smallest_pilot_bandwidth(sample))])
    near = moments.within(xp.broadcast_to(widths, (2, 2)), 0, 0)
    n1, count, weight = near.rows[:, 0], near.rows[:, 1], near.design[0][:, 1]
    level = near.columns[column][0][:, 1] / weight
    spread = xp.maximum(near.products[column, column][:, 1] / weight - level * level, 0)
    variance = spread * count / (count - 1)
    density = n1.sum() / (2 * n.sum() * h1)

    # A global cubic with a jump: the jump is partialled out by centring each side.
    gram = xp.stack([design[:, k : k + 3] for k in (2, 3, 4)], 1)
    means = design[:, 1:4] / design[:, :1]
    gram = (gram - means[:, :, None] * design[:, None, 1:4]).sum(0)
    cubic = _last_coefficient(
        list(map(list, gram)), list((outcome[:, 1:] - means * outcome[:, :1]).sum(0))
    )
    third = 6 * cubic / unit**3

    h2 = (7200 * variance / (density * third * third * n)) ** (1 / 7)
    local = moments.within(h2[:, None], 4, 2)
    quadratic = _last_coefficient(poly.hankel(local.design, 3), local.columns[column])[:, 0]
    second = xp.where(h2 >= sample.nearest[:, 2], 2 * quadratic / unit**2, xp.nan)
    return Steps(n, h1, n1, density, variance, third, h2, local.rows[:, 0], second)


def _about_cutoff(moments: list[Array], origin: Array) -> Array:
    """Moments of the signed running variable, (sides, powers), from those of the position."""
    xp = backend_of(origin)
    shifted = xp.concatenate(poly.shift(moments, origin[:, None]), -1)
    signs = np.array([[-1], [1]]) ** np.arange(len(moments))
    return shifted * signs.astype(shifted.dtype)


def _last_coefficient(gram: list[poly.Polynomial], target: list[Array]) -> Array:
    coefficients, is_sound = poly.solve(gram, target, 1e-13)
    return backend_of(is_sound).where(is_sound, coefficients[-1], np.nan)


class Pilot(NamedTuple):
    """The covariance is the mean of `weight * residual**2` over the rows within `h`.

    A row's variance is then this over its weight, whatever the weights' scale. Under survey
    weights it is the weighted mean of `residual**2`, which is every row's variance.
    """

    h: Array
    covariance: Array  # (columns, columns, sides)
    residuals: Callable[[], list[Array]]  # by column


def jump_pilot(moments: Moments, is_survey: bool = False) -> Pilot:
    """The pilot at the outcome's Imbens-Kalyanaraman bandwidth, or on all rows if it has none."""
    xp, steps = backend_of(moments.sample.distance), ik_steps(moments)
    h = steps.bandwidth(steps.regularizers(REGULARIZATION), TRIANGULAR_CONSTANT)
    h = xp.where(h > 0, xp.maximum(h, smallest_pilot_bandwidth(moments.sample)), xp.inf)
    origin, unit = moments.axis
    window = moments.within(xp.broadcast_to(xp.nextafter(xp.stop_gradient(h), 0), (2, 1)), 3, 2)
    kernel = [1 - origin[:, None] / h, -unit / h]
    design = [poly.weighted_sum(kernel, window.design[k:]) for k in range(3)]
    # With one distinct value the slope is undefined, and the line is flat.
    design[2] = xp.where(design[2] > 0, design[2], 1)
    lines = [
        poly.solve(poly.hankel(design, 2), [poly.weighted_sum(kernel, c[k:]) for k in range(2)])[0]
        for c in window.columns
    ]

    def mean_product(a: int, b: int) -> Array:
        total = (
            window.products[a, b]
            - poly.weighted_sum(lines[a], window.columns[b])
            - poly.weighted_sum(lines[b], window.columns[a])
            + poly.weighted_sum(poly.multiply(lines[a], lines[b]), window.design)
        )
        is_rounding = xp.abs(total) <= 1e-13 * xp.abs(window.products[a, b])
        return (xp.where(is_rounding, 0, total) / (window.design[0] if is_survey else window.rows))[
            :, 0
        ]

    def residuals() -> list[Array]:
        position = (moments.sample.distance - origin[:, None]) * (1 / unit)
        pairs = zip(moments.columns, lines, strict=True)
        return [column - poly.evaluate(line, position) for column, line in pairs]

    size = range(len(lines))
    return Pilot(h, xp.array([[mean_product(a, b) for b in size] for a in size]), residuals)


def point_pilot(sample: Sample, columns: Array, is_survey: bool) -> Pilot:
    """The pilot at a point, where there is no jump to plug in."""
    xp = backend_of(sample.distance)
    present = xp.isfinite(sample.distance)
    n = present.sum(dtype=columns.dtype)
    sd = xp.std(xp.where(present, sample.distance, 0), where=present, ddof=1)
    h = xp.maximum(silverman_bandwidth(sd, n), smallest_pilot_bandwidth(sample))
    h = xp.where(h > 0, h, xp.inf)
    basis = local_basis(sample.distance, sample.weight, h[None], sample.reach, TRIANGULAR, 1)
    residuals = basis.residuals(sample.centre(columns)[0])
    weighted = residuals if sample.weight is None else residuals * sample.weight[None]
    count = xp.where(basis.mass > 0, sample.weight if is_survey else 1, 0).sum()
    covariance = xp.sums(weighted[:, None] * residuals[None])[0] / count
    return Pilot(h, covariance, lambda: list(residuals))


def within_cluster_covariance(sample: Sample, pilot: Pilot, cluster: Array, clusters: int) -> Array:
    """The mean product of pilot residuals over distinct rows of a cluster: (columns, columns)."""
    xp, inside = backend_of(sample.distance), abs(sample.distance) < pilot.h
    terms = [xp.where(inside, values, 0) for values in (xp.ones_like(pilot.h), *pilot.residuals())]
    totals = by_cluster(xp.stack(terms), cluster, clusters)
    pairs = xp.einsum("ag,bg->ab", totals, totals) - product_sums(terms).sum(-1)
    return safe_divide(pairs[1:, 1:], pairs[0, 0])
