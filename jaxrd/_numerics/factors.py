"""Factors `F` of a correlation matrix `F @ F.T`, and what leaving out their last columns costs."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrd._numerics.arrays import safe_divide, safe_sqrt


class Factor(NamedTuple):
    loadings: Array  # (points, columns)
    left_out: Array  # (columns + 1,): the largest sd that keeping only so many columns drops


def _measured(loadings: Array) -> Factor:
    left_out = jnp.sqrt(lax.cumsum(loadings**2, 1, reverse=True).max(0))
    return Factor(loadings, jnp.append(left_out, 0))


def correlation(covariance: Array) -> Array:
    """The correlation matrix, with zeros for a variable that does not vary."""
    scale = safe_divide(jnp.ones(()), safe_sqrt(jnp.diagonal(covariance)))
    return covariance * scale[:, None] * scale[None, :]


def principal_factor(correlation: Array) -> Factor:
    """Principal components, largest first: the fewest columns for a given accuracy."""
    values, vectors = jnp.linalg.eigh(correlation)
    # An eigenvector's sign is arbitrary. Fixing it makes a seed mean the same on every machine.
    sign = jnp.where(vectors[0] < 0, -1, 1)
    return _measured((vectors * (sign * safe_sqrt(values))[None, :])[:, ::-1])


def local_factor(rows: Array) -> tuple[Factor, Array]:
    """Some rows of a factor as their own principal components, and the mixing that makes those."""
    left, scale, mixing = jnp.linalg.svd(rows, full_matrices=False)
    return _measured(left * scale[None, :]), mixing


def triangular_factor(correlation: Array) -> Factor:
    """Cholesky's factor, after the least of a few ridges that makes the matrix positive definite.

    Unlike principal components it is continuous in the matrix, so rounding noise in the data
    cannot change the draws. A ridge can only raise the quantiles of the largest absolute value
    (Anderson's inequality). The factor is NaN if the matrix is far from semidefinite.
    """
    identity = jnp.eye(len(correlation), dtype=correlation.dtype)

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        ridge = state[1]
        return jnp.linalg.cholesky(correlation + ridge * identity), 100 * ridge

    def failed(state: tuple[Array, Array]) -> Array:
        return jnp.isnan(state[0][-1, -1]) & (state[1] < 1e-3)

    start = jnp.full_like(correlation, jnp.nan), jnp.asarray(1e-10, correlation.dtype)
    return _measured(lax.while_loop(failed, attempt, start)[0])
