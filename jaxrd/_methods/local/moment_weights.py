"""A local polynomial's weights under a polynomial kernel, as one polynomial for each bandwidth.

They come from the design's moments within the bandwidth, with no pass over the rows.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrd._methods.local.kernels import PolynomialKernel
from jaxrd._methods.local.problem import Method
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import Axis
from jaxrd._numerics.types import Array


def moment_degree(kernel: PolynomialKernel, order: int) -> int:
    """The highest power of the distance that the bias or the variance involves."""
    degree = len(kernel.coefficients) - 1
    return 2 * order + max(2 * degree, degree + 1)


def kernel_profile(kernel: PolynomialKernel, h: Array, axis: Axis) -> list[Array]:
    """The kernel as a polynomial in the position."""
    return poly.substitute(kernel.coefficients, axis.origin / h, axis.unit / h)


class MomentWeights(NamedTuple):
    """A row of unit weight gets `profile * fit`, which are polynomials in its position."""

    profile: list[Array]
    fit: list[Array]
    moments: Array  # the design's, times the profile
    is_identified: Array

    @property
    def weights(self) -> list[Array]:
        return poly.multiply(self.profile, self.fit)

    def leverages(self) -> list[Array]:
        """A row's diagonal entry of the hat matrix, as a polynomial."""
        size = len(self.fit)
        identity = np.eye(size).reshape(size, size, *[1] * (self.moments.ndim - 1))
        inverse = poly.eliminate(poly.hankel(self.moments, size), identity)[0]
        by_power = [
            poly.total(inverse[j][k - j] for j in range(size) if 0 <= k - j < size)
            for k in range(2 * size - 1)
        ]
        return poly.multiply(self.profile, by_power)

    def variance(self, noise: Array, *, is_design: bool = False) -> tuple[Array, Array]:
        """`Σ a² * factor` from the factor's moments, and about how much rounding may add to it."""
        once = self.moments if is_design else poly.times(self.profile, noise)
        twice = poly.times(self.profile, once[: 2 * len(self.fit) + len(self.profile) - 2])
        # Large coefficients cancel.
        size = poly.weighted_sum([c * c for c in self.fit], noise[::2])
        rounding = size * (self.profile[0] ** 2 * (4 * float(np.finfo(noise.dtype).eps)))
        return poly.weighted_sum(self.fit, poly.times(self.fit, twice)), rounding


class LocalDesign:
    """What the weights and their bias take from the axis, which is the same at every bandwidth.

    The axis's arrays must broadcast against the bandwidths.
    """

    def __init__(self, axis: Axis, kernel: PolynomialKernel, method: Method) -> None:
        self._axis, self._kernel, self._method = axis, kernel, method
        self._cutoff, p = -axis.origin / axis.unit, method.order + 1
        self._target = poly.powers(self._cutoff, p)  # each power at the cutoff, or its slope there
        if method.derivative:
            slopes = ((k + 1) * power / axis.unit for k, power in enumerate(self._target[:-1]))
            self._target = [0.0, *slopes]
        self._per_bound = axis.unit**p / math.factorial(p)

    def weights(self, design: Array, h: Array) -> MomentWeights:
        """From `design`, the weighted sums of each power of the position within `h`."""
        profile = kernel_profile(self._kernel, h, self._axis)
        moments, smallest = poly.times(profile, design), float(np.finfo(h.dtype).eps) ** (2 / 3)
        gram = poly.hankel(moments, self._method.order + 1)
        fit, is_identified = poly.solve(gram, self._target[:-1], smallest)
        return MomentWeights(profile, fit, moments, is_identified)

    def unit_bias(
        self, fitted: MomentWeights, h: Array, design_within: Callable[[Array], Array]
    ) -> Array:
        """Each side's worst bias at `M = 1`: `bias.remainder_terms`, summed. `h` is (..., k).

        Only the Taylor class asks for the design's moments within further bandwidths.
        """
        xp, order, (origin, unit) = backend_of(h), self._method.order, self._axis
        # The weights reproduce all lower powers, so only the highest of the position errs.
        running = [poly.weighted_sum(fitted.fit, fitted.moments[order + 1 :]) - self._target[-1]]
        if self._method.smoothness == "taylor" and order:
            span = xp.minimum(h - origin, unit)
            in_window = map(operator.mul, fitted.fit, poly.powers(span / unit, order))
            roots = [origin + span * t for t in poly.sign_changes(list(in_window))]
            remainder = functools.reduce(
                poly.multiply, [[-self._cutoff, 1.0]] * (order + 1), fitted.weights
            )
            parts = xp.split(design_within(xp.concatenate(roots, -1)), order, -1)
            running = [*(poly.weighted_sum(remainder, part) for part in parts), *running]
        return poly.variation(running) * self._per_bound
