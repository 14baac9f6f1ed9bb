"""A local polynomial's t-statistic as a Gaussian process in the log bandwidth.

In large samples the estimate at bandwidth `h` is white noise integrated against the equivalent
kernel `K(|u|) P(u) / h`, `u = x / h`. The data start at `x = -inside`, which is 0 at a boundary
and infinite in the interior. The order and `inside` are traced, so that neither compiles.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrd._methods.local.kernels import Kernel
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arrays import einsum, safe_divide
from jaxrd._numerics.factors import correlation

_TERMS = 6  # of a polynomial of the highest order
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_NODES_PER_BLOCK = 384
_SMALLEST_PIVOT = 1e-11
_JUMP_CELLS = 1024
_JUMP_HALVINGS = 26


class TracedPolynomial(Kernel):
    """A polynomial kernel whose coefficients are data, so that all of them share one program."""

    coefficients: Array

    def profile(self, u: Array) -> Array:
        return poly.evaluate(list(self.coefficients), u)


class Jumps(NamedTuple):
    """Where on (0, 1] a kernel jumps, and by how much. The first entry is always the edge."""

    at: Array
    size: Array


class Design(NamedTuple):
    """What the process depends on."""

    kernel: Kernel
    jumps: Jumps
    order: Array
    inside: Array


def find_jumps(kernel: Kernel) -> Jumps:
    """The drop at 1, then the steepest step in each of many cells, which is about 0 if smooth."""

    def halve(_: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = cell
        middle = (low + high) / 2
        left, right = jnp.abs(jnp.diff(kernel(jnp.stack([low, middle, high])), axis=0))
        return jnp.where(left > right, low, middle), jnp.where(left > right, middle, high)

    edges = jnp.linspace(0.0, 1.0, _JUMP_CELLS + 1)
    low, high = lax.fori_loop(0, _JUMP_HALVINGS, halve, (edges[:-1], edges[1:]))
    low, high = jnp.append(1.0, low), jnp.append(2.0, high)
    return Jumps(low, jnp.abs(kernel(low) - kernel(high)))


def _quadrature(kernel: Kernel, first: Array, last: Array, breaks: Array) -> tuple[Array, Array]:
    """Ascending nodes and weights on [0, last], in panels that end at each of `breaks`."""
    # Any other kernel may have kinks and steep stretches that only a fine mesh resolves.
    panels, depth = (384, 6.0) if isinstance(kernel, TracedPolynomial) else (3072, 10.0)
    mesh = jnp.exp(jnp.linspace(jnp.log(first) - depth, jnp.log(last), panels))
    ends = jnp.sort(jnp.minimum(jnp.concatenate([mesh, breaks]), last))
    half = jnp.diff(ends, prepend=0.0)[:, None] / 2
    nodes = ends[:, None] + half * (_GAUSS_NODES[None] - 1)
    return nodes.ravel(), (half * _GAUSS_WEIGHTS[None]).ravel()


def _intercept_row(moments: Array, order: Array) -> list[Array]:
    """The coefficients of `P` from the kernel's moments, or NaN if they cannot be told apart."""
    gram = [
        [jnp.where(max(i, j) <= order, moments[i + j], float(i == j)) for j in range(_TERMS)]
        for i in range(_TERMS)
    ]
    row, is_sound = poly.solve(gram, [1.0] + [0.0] * (_TERMS - 1), _SMALLEST_PIVOT)
    return [jnp.where(is_sound, coefficient, jnp.nan) for coefficient in row]


def _polynomials(design: Design, h: Array) -> list[Array]:
    reach, one = jnp.minimum(design.inside / h, 1), jnp.ones(())
    u, weight = _quadrature(design.kernel, one, one, jnp.concatenate([design.jumps.at, reach]))
    terms = jnp.stack(poly.powers(u, 2 * _TERMS - 2, weight * design.kernel(u)))
    below = jnp.pad(jnp.cumsum(terms, 1), ((0, 0), (1, 0)))
    signs = (-1.0) ** np.arange(2 * _TERMS - 1)[:, None]
    moments = below[:, -1:] + signs * below[:, jnp.searchsorted(u, reach)]
    return _intercept_row(moments, design.order)


def _covariance(design: Design, h: Array, polynomials: list[Array]) -> Array:
    breaks = jnp.append(jnp.outer(h, design.jumps.at), design.inside)
    quadrature = jnp.stack(_quadrature(design.kernel, h[0], h[-1], breaks))
    spare = -quadrature.shape[1] % _NODES_PER_BLOCK
    blocks = jnp.pad(quadrature, ((0, 0), (0, spare))).reshape(2, -1, _NODES_PER_BLOCK)
    scaled = [(coefficient / h)[:, None] for coefficient in polynomials]

    def add_block(step: Array, total: Array) -> Array:
        block, on_left = jnp.divmod(step, 2)
        x, weight = blocks[:, block]
        weight = jnp.where((on_left == 0) | (x < design.inside), weight, 0)

        def add(total: Array) -> Array:
            u = x[None] / h[:, None]
            rows = design.kernel(u) * poly.evaluate(scaled, (1 - 2 * on_left) * u)
            rows = rows * jnp.sqrt(weight)[None]
            return total + einsum("ax,bx->ab", rows, rows)

        return lax.cond(weight.any(), add, lambda total: total, total)

    return lax.fori_loop(0, 2 * blocks.shape[1], add_block, jnp.zeros((len(h), len(h))))


def _bridge_variance(design: Design, h: Array, polynomials: list[Array], variance: Array) -> Array:
    """The variance that the kernel's jumps sweep up from each bandwidth to the next."""
    at, size = design.jumps.at[:, None], design.jumps.size[:, None]
    step = jnp.diff(jnp.log(h))[None]

    def rate(u: Array) -> Array:
        height = size * poly.evaluate([coefficient[None] for coefficient in polynomials], u)
        at_points = at * height**2 / (h * variance)[None]
        return (at_points[:, 1:] + at_points[:, :-1]) / 2

    # The jump on the left sweeps nothing once it has passed the start of the data.
    left_step = jnp.clip(jnp.log(safe_divide(design.inside, at * h[None, :-1])), 0, step)
    return jnp.append(0.0, (rate(at) * step + rate(-at) * left_step).sum(0))


def path_law(design: Design, log_h: Array) -> tuple[Array, Array]:
    """The correlation matrix at ascending `log_h`, and the Brownian variance of each step to them.

    A kernel that jumps, at 1 or elsewhere, gives a path that is Brownian on a small scale.
    """
    h = jnp.exp(log_h)
    polynomials = _polynomials(design, h)
    covariance = _covariance(design, h, polynomials)
    bridge = _bridge_variance(design, h, polynomials, jnp.diagonal(covariance))
    return correlation(covariance), bridge


def uniform_duration(ratio: Array, order: Array, inside: Array) -> Array:
    """The log of the ratio of the uniform kernel's variances at bandwidths 1 and `ratio`.

    Least squares on a wider window is efficient, so its covariance with a narrower one is its own
    variance. The t-statistic is therefore Ornstein-Uhlenbeck in the log variance, at any order
    and any distance from the boundary.
    """
    reach = jnp.minimum(inside / jnp.append(1.0, ratio), 1)
    moments = [(1 - power) / k for k, power in enumerate(poly.powers(-reach, 2 * _TERMS - 1)) if k]
    scaled_variance = _intercept_row(jnp.stack(moments), order)[0]
    return jnp.maximum(jnp.log(ratio) + jnp.log(scaled_variance[0] / scaled_variance[1:]), 0)
