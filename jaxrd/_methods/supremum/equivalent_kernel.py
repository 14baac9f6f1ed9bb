"""A local polynomial's t-statistic as a Gaussian process in the log bandwidth.

In large samples the estimate at bandwidth `h` is white noise integrated against the equivalent
kernel `K(|u|) P(u) / h`, `u = x / h`. The data start at `x = -inside`, which is 0 at a boundary
and infinite in the interior. This is small work, so it is done on the host.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxrd._methods.local.kernels import Kernel, PiecewiseKernel, PolynomialKernel
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import NUMPY
from jaxrd._numerics.factors import correlation
from jaxrd._numerics.types import Array

_GAUSS_NODES, _GAUSS_WEIGHTS = np.sqrt(0.6) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 9
_ENTRIES_PER_BLOCK = 1 << 14
_SMALLEST_PIVOT = 1e-11
_LONG_STRETCH = 1 / 16
_JUMP_CELLS = 1024
_JUMP_HALVINGS = 26


class Jumps(NamedTuple):
    """Where on (0, 1] a kernel jumps, and by how much. The first entry is always the edge."""

    at: Array
    size: Array


class Design(NamedTuple):
    """What the process depends on."""

    kernel: Kernel
    jumps: Jumps
    order: int
    inside: float
    derivative: int = 0


def find_jumps(kernel: Kernel) -> Jumps:
    """The drop at 1, then the steepest step in each of many cells, which is about 0 if smooth."""

    edges = np.linspace(0.0, 1.0, _JUMP_CELLS + 1)
    low, high = edges[:-1], edges[1:]
    for _ in range(_JUMP_HALVINGS):
        middle = (low + high) / 2
        left, right = np.abs(np.diff(kernel(np.stack([low, middle, high])), axis=0))
        low, high = np.where(left > right, low, middle), np.where(left > right, middle, high)
    low, high = np.append(1.0, low), np.append(2.0, high)
    return Jumps(low, np.abs(kernel(low) - kernel(high)))


def _is_gentle(kernel: Kernel) -> bool:
    """Whether it is a polynomial over long stretches, with no kink to close in on."""
    if isinstance(kernel, PiecewiseKernel):
        return bool(np.diff(kernel.edges).min() >= _LONG_STRETCH) and _has_no_kink(kernel)
    return isinstance(kernel, PolynomialKernel)


def _has_no_kink(kernel: PiecewiseKernel) -> bool:
    """Panels end at simple fractions, where a kink needs no short ones."""
    joints = kernel.edges[(kernel.edges > 0) & (kernel.edges < 1)]
    around = kernel(joints + np.array([[-1e-5], [0], [1e-5]]))
    return bool((np.abs(np.diff(around, 2, axis=0)) < 1e-7).all())


def _quadrature(kernel: Kernel, first: float, last: float, breaks: Array) -> tuple[Array, Array]:
    """Ascending nodes and weights on [0, last], in panels that end at each of `breaks`."""
    # Any other kernel may have kinks and steep stretches that only a fine mesh resolves.
    panels, depth = (384, 6.0) if _is_gentle(kernel) else (3072, 10.0)
    mesh = np.exp(np.linspace(np.log(first) - depth, np.log(last), panels))
    ends = np.sort(np.minimum(np.concatenate([mesh, breaks]), last))
    half = np.diff(ends, prepend=0.0)[:, None] / 2
    nodes = ends[:, None] + half * (_GAUSS_NODES[None] - 1)
    return nodes.ravel(), (half * _GAUSS_WEIGHTS[None]).ravel()


def _inverse_row(moments: Array, order: int, derivative: int) -> list[Array]:
    """The coefficients of `P` from the kernel's moments, or NaN if they cannot be told apart."""
    gram = poly.hankel(list(moments), order + 1)
    row, is_sound = poly.solve(
        gram, [float(k == derivative) for k in range(order + 1)], _SMALLEST_PIVOT
    )
    return [np.where(is_sound, coefficient, np.nan) for coefficient in row]


def _polynomials(design: Design, h: Array) -> list[Array]:
    reach, degree = np.minimum(design.inside / h, 1), 2 * design.order
    u, weight = _quadrature(design.kernel, 1.0, 1.0, np.union1d(design.jumps.at, reach))
    below = NUMPY.extend(np.array(poly.powers(u, degree, weight * design.kernel(u))), 1, 0).cumsum(
        1
    )
    signs = (-1.0) ** np.arange(degree + 1)[:, None]
    moments = below[:, -1:] + signs * below[:, u.searchsorted(reach)]
    return _inverse_row(moments, design.order, design.derivative)


def _covariance(design: Design, h: Array, polynomials: list[Array], columns: int) -> Array:
    """Of every bandwidth with the narrowest so many."""
    breaks = np.append(np.outer(h, design.jumps.at), design.inside)
    last = h[columns - 1]
    x, weight = _quadrature(design.kernel, h[0], last, breaks[breaks <= last])
    on_left = x < design.inside
    x, root = np.append(x, -x[on_left]), np.sqrt(np.append(weight, weight[on_left]))
    by_distance = np.argsort(np.abs(x), kind="stable")
    x, root = x[by_distance], root[by_distance]
    total, step = np.zeros((len(h), columns)), max(columns // 4, 8, _ENTRIES_PER_BLOCK // len(h))
    for start in range(0, len(x), step):
        # Narrower bandwidths give these nodes no weight.
        first = min(int(h.searchsorted(abs(x[start]))), columns - 1)
        u = x[start : start + step] / h[first:, None]
        scaled = [(coefficient / h)[first:, None] for coefficient in polynomials]
        rows = design.kernel(u) * poly.evaluate(scaled, u) * root[start : start + step]
        total[first:, first:] += rows @ rows[: columns - first].T
    return total


def _bridge_variance(design: Design, h: Array, polynomials: list[Array], variance: Array) -> Array:
    """The variance that the kernel's jumps sweep up from each bandwidth to the next."""
    at, size = design.jumps.at[:, None], design.jumps.size[:, None]
    step = np.diff(np.log(h))[None]

    def rate(u: Array) -> Array:
        height = size * poly.evaluate([coefficient[None] for coefficient in polynomials], u)
        at_points = at * height**2 / (h * variance)[None]
        return (at_points[:, 1:] + at_points[:, :-1]) / 2

    # The jump on the left sweeps nothing once it has passed the start of the data.
    left_step = np.clip(np.log(safe_divide(design.inside, at * h[None, :-1])), 0, step)
    return np.append(0.0, (rate(at) * step + rate(-at) * left_step).sum(0))


@np.errstate(all="ignore")
def path_law(design: Design, log_h: Array) -> tuple[Array, Array]:
    """The correlation matrix at ascending `log_h`, and the Brownian variance of each step to them.

    A kernel that jumps, at 1 or elsewhere, gives a path that is Brownian on a small scale.
    """
    h = np.exp(log_h)
    polynomials = _polynomials(design, h)
    is_stationary = design.inside == 0 or design.inside >= h[-1]
    if is_stationary and np.ptp(np.diff(log_h)) < 1e-12:
        # The correlation depends on the lag alone, and the variance falls as 1 / h.
        column = _covariance(design, h, polynomials, 1)[:, 0]
        by_lag = column / column[0] * np.sqrt(h / h[0])
        matrix = sliding_window_view(np.append(by_lag[:0:-1], by_lag), len(h))[::-1]
        return matrix, _bridge_variance(design, h, polynomials, column[0] * h[0] / h)
    covariance = _covariance(design, h, polynomials, len(h))
    bridge = _bridge_variance(design, h, polynomials, np.diagonal(covariance))
    return correlation(covariance), bridge


def uniform_duration(ratio: Array, order: int, inside: float, derivative: int) -> Array:
    """The log of the ratio of the uniform kernel's variances at bandwidths 1 and `ratio`.

    Least squares on a wider window is efficient, so its covariance with a narrower one is its own
    variance. The t-statistic is therefore Ornstein-Uhlenbeck in the log variance, at any order
    and any distance from the boundary.
    """
    reach = np.minimum(inside / np.append(1.0, ratio), 1)
    moments = [(1 - power) / k for k, power in enumerate(poly.powers(-reach, 2 * order + 1)) if k]
    scaled_variance = _inverse_row(np.array(moments), order, derivative)[derivative]
    in_scale = (1 + 2 * derivative) * np.log(ratio)
    return np.maximum(in_scale + np.log(scaled_variance[0] / scaled_variance[1:]), 0)
