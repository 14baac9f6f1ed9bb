"""A local polynomial's weights under a polynomial kernel, as one polynomial for each bandwidth.

They come from the design's moments within the bandwidth, with no pass over the rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrd._methods.local.kernels import PolynomialKernel
from jaxrd._methods.local.problem import Method
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import Axis
from jaxrd._numerics.types import Array


class MomentWeights(NamedTuple):
    """Polynomials in `t`, which runs from 0 at the nearest row to 1 at the bandwidth.

    Every array is (sides, bandwidths).
    """

    weights: list[Array]  # of a row of unit weight
    fit: list[Array]  # their factor that is not the kernel, and so gives their sign
    moments: list[Array]  # of `t`
    origin: Array  # the distance at which `t` is 0
    span: Array  # the distance over which `t` goes from 0 to 1
    stretch: list[Array]  # by power: `t` over the axis's position
    is_identified: Array

    def stretched(self, by_power: Sequence[Array]) -> list[Array]:
        """Moments of the position as those of `t`, or coefficients in `t` as the position's."""
        return _times(by_power, self.stretch)


def _times(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
    return [a * b for a, b in zip(first, second, strict=False)]


def moment_degree(kernel: PolynomialKernel, order: int) -> int:
    """The highest power of the distance that the bias or the variance involves."""
    degree = len(kernel.coefficients) - 1
    return 2 * order + max(2 * degree, degree + 1)


def moment_weights(
    design: Sequence[Array], h: Array, axis: Axis, kernel: PolynomialKernel, method: Method
) -> MomentWeights:
    """From `design`, the weighted sums of each power of the position within a finite `h`."""
    xp, order = backend_of(h), method.order
    origin = xp.broadcast_to(axis.origin[:, None], h.shape)
    span = xp.where(h > origin, h - origin, h)
    per_span = 1 / span
    stretch, start = poly.powers(axis.unit * per_span, len(design) - 1), origin * per_span
    moments = _times(design, stretch)
    # The kernel's scale is free, which saves dividing by h.
    scales = poly.powers(h * per_span, len(kernel.coefficients) - 1)[::-1]
    scaled = [c * scale for c, scale in zip(kernel.coefficients, scales, strict=True)]
    profile = poly.substitute(scaled, start, 1.0)
    gram = [poly.weighted_sum(profile, moments[k:]) for k in range(2 * order + 1)]
    target = poly.powers(-start, order)  # each power of `t` at the cutoff, or its slope there
    if method.derivative:
        target = [0.0, *((k + 1) * power * per_span for k, power in enumerate(target[:-1]))]
    fit, is_identified = poly.solve(
        poly.hankel(gram, order + 1), target, np.finfo(h.dtype).eps ** (2 / 3)
    )
    return MomentWeights(
        poly.multiply(profile, fit), fit, moments, origin, span, stretch, is_identified
    )
