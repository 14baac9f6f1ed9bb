"""Kwon and Kwon's (2020) adaptive lower limit: the largest of several of Theorem 3.1's limits.

Each member of the grid is honest over the class with constant `C`, and shortest over a smaller one.
Grids are padded to `MAX_GRID` members, of which the first `count` are real.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxrd._methods.inference.critical_value import margin, normal_tail, upper_quantile
from jaxrd._methods.inference.linear import leverage
from jaxrd._methods.minimax.frontier import Goal, optimize
from jaxrd._methods.minimax.monotone import Rows
from jaxrd._numerics.arrays import einsum, sums
from jaxrd._numerics.factors import correlation, principal_factor

MAX_GRID = 16
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59)
_LATTICE_POINTS = 4096
_NEWTON_STEPS = 5


class Members(NamedTuple):
    weights: Array  # (members, rows)
    covariance: Array  # under the pilot variances
    highest_bias: Array  # of `weights @ y`, over the class with constant `C`
    bias_rate: Array  # the least bias over any class is minus its constant times this
    omega: Array  # the ordered modulus
    converged: Array


def members(rows: Rows, C: Array, constants: Array, count: Array, delta: Array) -> Members:
    """Equations 14 and 15, for each of the smaller `constants`."""

    def add(j: Array, tables: tuple[Array, ...]) -> tuple[Array, ...]:
        found, _ = optimize(rows.frontier(C, constants[j]), Goal(delta))
        rate = sums(jnp.abs(found.weights) * jnp.stack([rows.rise, rows.fall]))[0].sum()
        highest = found.max_bias - found.offset
        entries = (found.weights.sum(0), highest, rate, found.modulus(delta), found.valid)
        return tuple(table.at[j].set(entry) for table, entry in zip(tables, entries, strict=True))

    blank = jnp.zeros_like(constants)
    start = (jnp.zeros((MAX_GRID, len(rows.side)), blank.dtype), blank, blank, blank, blank == 0)
    weights, highest, rate, omega, valid = lax.fori_loop(0, count, add, start)
    precision = rows.precision
    covariance = _covariance(weights, jnp.where(precision > 0, 1 / precision, 0))
    return Members(weights, covariance, highest, rate, omega, valid.all())


def _covariance(weights: Array, variance: Array) -> Array:
    return einsum("ji,ki->jk", weights * variance[None], weights)


def normal_lattice() -> Array:
    """Evenly spread standard normal points, (MAX_GRID + 1, points), in opposite pairs."""
    turns = np.sqrt(_PRIMES)[:, None] * (jnp.arange(_LATTICE_POINTS) + 0.5)[None]
    points = ndtri(turns % 1)
    return jnp.concatenate([points, -points], 1)


class Calibration(NamedTuple):
    z: Array
    tau: Array
    errors: Array  # (members, points): their joint distribution, in standard deviations


def calibrate(covariance: Array, count: Array, alpha: Array, lattice: Array) -> Calibration:
    """Equation 17: the `z` that the largest standardised error exceeds with probability `alpha`.

    The members are positively correlated, so their mean carries most of the variance. Given the
    rest the probability is a normal tail, which is smooth enough to average over a small lattice.
    """
    real = jnp.minimum(jnp.arange(MAX_GRID), count - 1)
    matrix = correlation(covariance[real][:, real])
    mix = (jnp.arange(MAX_GRID) < count).astype(matrix.dtype)
    common = einsum("jk,k->j", matrix, mix) / jnp.sqrt(einsum("j,jk,k", mix, matrix, mix))
    loadings = principal_factor(matrix - common[:, None] * common[None]).loadings
    rest = einsum("jk,kp->jp", loadings, lattice[1:])

    def log_tail(z: Array) -> Array:
        return jnp.log(normal_tail(((z - rest) / common[:, None]).min(0)).mean() / alpha)

    # It lies between the value for one member and Bonferroni's.
    least, most = upper_quantile(jnp.stack([alpha, alpha / count]))

    def newton(_: Array, z: Array) -> Array:
        value, slope = jax.jvp(log_tail, (z,), (jnp.ones_like(z),))
        return jnp.clip(z - value / slope, least, most)

    z = lax.fori_loop(0, _NEWTON_STEPS, newton, least)
    return Calibration(z, normal_tail(z), common[:, None] * lattice[:1] + rest)


def length_ratio(
    grid: Members, count: Array, calibration: Calibration, constants: Array, shortest: Array
) -> Array:
    """Equation 19: the worst expected excess length over the `shortest` possible at `constants`.

    In each class one function gives every member its least bias at once (Proposition 4.4).
    """
    sd = jnp.sqrt(jnp.diagonal(grid.covariance))[:, None]
    lengths = margin(grid.highest_bias[:, None], sd, calibration.z - calibration.errors)
    lengths = jnp.where(jnp.arange(MAX_GRID)[:, None] < count, lengths, jnp.inf)
    expected = lax.map(lambda c: (lengths + c * grid.bias_rate[:, None]).min(0).mean(), constants)
    return (expected / shortest).max()


def estimates(weights: Array, y: Array, variance: Array) -> tuple[Array, Array, Array]:
    """The members' estimates, their covariance and their leverages."""
    covariance = _covariance(weights, variance)
    leverages = jax.vmap(leverage)(weights, (weights * weights).sum(-1))
    return einsum("ji,i->j", weights, y), covariance, leverages


def lower_limits(estimate: Array, covariance: Array, highest_bias: Array, z: Array) -> Array:
    """Equation 13, for each member."""
    return estimate - margin(highest_bias, jnp.sqrt(jnp.diagonal(covariance)), z)
