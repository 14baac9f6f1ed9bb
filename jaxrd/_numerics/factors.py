"""Factors `F` of a correlation matrix `F @ F.T`, and what leaving out their last columns costs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrd._numerics.arithmetic import safe_divide, safe_sqrt
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Floats, Indices, Scalar

_ROUNDING = 1e-5  # of a correlation that was summed in float32


class Factor(NamedTuple):
    loadings: Array  # (points, columns)
    left_out: Array  # (columns + 1,): the largest sd that keeping only so many columns drops


def _measured(loadings: Array, missing: Scalar = 0.0) -> Factor:
    """`missing` is the variance at each point that even all the columns leave out."""
    xp = backend_of(loadings)
    dropped = xp.running_total(xp.extend(loadings**2, 0, 1), reverse=True)
    return Factor(loadings, xp.sqrt((dropped + xp.reshape(missing, (-1, 1))).max(0)))


def _signed(components: Array) -> Array:
    """An eigenvector's sign is arbitrary. Fixing it makes a seed mean the same on every machine."""
    return components * backend_of(components).where(components[:1] < 0, -1, 1)


def correlation(covariance: Array) -> Array:
    """The correlation matrix, with zeros for a variable that does not vary."""
    scale = safe_divide(1.0, safe_sqrt(covariance.diagonal()))
    return covariance * scale[:, None] * scale[None, :]


def principal_factor(correlation: Array) -> Factor:
    """Principal components, largest first: the fewest columns for a given accuracy."""
    xp = backend_of(correlation)
    values, vectors = xp.eigh(correlation)
    return _measured(_signed(vectors * safe_sqrt(values)[None, :])[:, ::-1])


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


def pivoted_factor(
    rows: Callable[[Indices], Floats], size: int, sd: float, most: int
) -> Factor | None:
    """A factor that leaves out at most `sd` anywhere, or None if `most` columns fail.

    It is Cholesky's with pivoting, on the host, and reads only one of the matrix's `rows` a column.
    """
    columns, left = np.empty((min(most, size), size)), np.ones(size)
    for rank in range(len(columns)):
        # The first that is nearly the largest, so that rounding does not decide between ties.
        pivot = np.argmax(left >= 0.937 * left.max(), keepdims=True)
        column = rows(pivot)[0] - columns[:rank, pivot[0]] @ columns[:rank]
        columns[rank] = column / np.sqrt(left[pivot])
        left -= columns[rank] ** 2
        if not left.min() > -_ROUNDING:
            return None
        if left.max() <= sd**2:
            # A matrix that is not semidefinite can leave no variance and still not be matched.
            loadings, some = (
                np.ascontiguousarray(columns[: rank + 1].T),
                np.arange(size)[:: -1 - size // 8],
            )
            is_matched = abs(rows(some) - loadings[some] @ loadings.T).max() < sd**2 + _ROUNDING
            return _measured(loadings, np.maximum(left, 0)) if is_matched else None
    return None


def leading_components(correlation: Floats, sd: float) -> Factor | None:
    """Nearly `principal_factor`, to well below `sd`; or None where that would be as quick."""
    size = len(correlation)
    pivoted = pivoted_factor(lambda rows: correlation[rows], size, sd / 2, size // 2)
    if pivoted is None:
        return None
    loadings = pivoted.loadings
    loadings = loadings @ np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
    return _measured(_signed(loadings), np.maximum(1 - (loadings**2).sum(1), 0))
