"""Factors `F` of a correlation matrix `F @ F.T`, and what leaving out their last columns costs."""

from typing import NamedTuple

from jaxrd._numerics.arithmetic import safe_divide, safe_sqrt
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array


class Factor(NamedTuple):
    loadings: Array  # (points, columns)
    left_out: Array  # (columns + 1,): the largest sd that keeping only so many columns drops


def _measured(loadings: Array) -> Factor:
    xp = backend_of(loadings)
    left_out = xp.sqrt(xp.running_total(loadings**2, reverse=True).max(0))
    return Factor(loadings, xp.append(left_out, 0))


def correlation(covariance: Array) -> Array:
    """The correlation matrix, with zeros for a variable that does not vary."""
    scale = safe_divide(1.0, safe_sqrt(covariance.diagonal()))
    return covariance * scale[:, None] * scale[None, :]


def principal_factor(correlation: Array) -> Factor:
    """Principal components, largest first: the fewest columns for a given accuracy."""
    xp = backend_of(correlation)
    values, vectors = xp.eigh(correlation)
    # An eigenvector's sign is arbitrary. Fixing it makes a seed mean the same on every machine.
    sign = xp.where(vectors[0] < 0, -1, 1)
    return _measured((vectors * (sign * safe_sqrt(values))[None, :])[:, ::-1])


def local_factor(rows: Array) -> tuple[Factor, Array]:
    """Some rows of a factor as their own principal components, and the mixing that makes those."""
    xp = backend_of(rows)
    left, scale, mixing = xp.svd(rows)
    return _measured(left * scale[None, :]), mixing


def triangular_factor(correlation: Array) -> Factor:
    """Cholesky's factor, after the least of a few ridges that makes the matrix positive definite.

    Unlike principal components it is continuous in the matrix, so rounding noise in the data
    cannot change the draws. A ridge can only raise the quantiles of the largest absolute value
    (Anderson's inequality). The factor is NaN if the matrix is far from semidefinite.
    """
    xp = backend_of(correlation)
    identity = xp.eye(len(correlation), dtype=correlation.dtype)

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        ridge = state[1]
        return xp.cholesky(correlation + ridge * identity), 100 * ridge

    def failed(state: tuple[Array, Array]) -> Array:
        return xp.isnan(state[0][-1, -1]) & (state[1] < 1e-3)

    start = xp.full_like(correlation, xp.nan), xp.asarray(1e-10, correlation.dtype)
    return _measured(xp.while_loop(failed, attempt, start)[0])
