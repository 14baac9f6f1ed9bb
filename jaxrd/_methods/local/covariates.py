"""Covariates that enter the local regression linearly, with one coefficient for both sides."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrd._methods.local.problem import Sample
from jaxrd._methods.local.regression import Basis
from jaxrd._numerics.arrays import einsum, safe_divide, sums

# A covariate with less than this share of its variation left over is collinear.
_COLLINEAR = 1e-11
_NEGLIGIBLE_JUMP = 1e-5


class Adjustment(NamedTuple):
    weights: Array  # (sides, rows): the jump's row of the joint regression
    added_variance: Array  # what the covariates add to Σ weights² / mass
    slopes: Array  # (covariates, columns)
    dropped: Array  # (covariates,): collinear with the polynomials and earlier covariates
    is_treatment: Array  # (covariates,): collinear only once the jump is among the regressors


def adjust(sample: Sample, basis: Basis, weights: Array, sign: Array) -> Adjustment:
    """Add the covariates to the regression behind the signed `weights` (Frisch-Waugh-Lovell)."""
    assert sample.covariates is not None
    centred, level = sample.centre(sample.covariates)
    residuals = basis.residuals(centred)
    weighted = basis.mass[None] * residuals
    jumps, variation = (
        total.sum(-1) for total in sums(weights[None] * centred, basis.mass[None] * centred**2)
    )
    jumps = jumps + (level * sign[None]).sum(-1)
    system = jnp.concatenate(
        [
            einsum("asi,bsi->ab", weighted, residuals),
            jumps[:, None],
            einsum("asi,csi->ac", weighted, sample.centre(sample.columns)[0]),
        ],
        axis=1,
    )
    solution, dropped, unexplained = _eliminate(system, _COLLINEAR * variation)
    size = jnp.sqrt(variation / basis.mass.sum()) + jnp.abs(jumps)
    return Adjustment(
        weights=weights - einsum("a,asi->si", solution[:, 0], weighted),
        added_variance=(solution[:, 0] * jumps).sum(),
        slopes=solution[:, 1:],
        dropped=dropped,
        is_treatment=dropped & (jnp.abs(unexplained) > _NEGLIGIBLE_JUMP * size),
    )


def net_of(columns: Array, slopes: Array, covariates: Array) -> Array:
    """The columns less what the covariates, which the caller centres, add to them."""
    return columns - einsum("qc,qsi->csi", slopes, covariates)


def _eliminate(system: Array, smallest_pivots: Array) -> tuple[Array, Array, Array]:
    """Gauss-Jordan elimination that skips collinear columns, in their given order.

    Returns the solutions, the skipped columns, and each row's first right-hand side at its turn.
    """
    size = len(system)

    def step(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        system, skipped, leftover = state
        skip = system[k, k] <= smallest_pivots[k]
        row = safe_divide(system[k], jnp.where(skip, 0, system[k, k]))
        reduced = (system - system[:, k, None] * row[None]).at[k].set(row)
        return reduced, skipped.at[k].set(skip), leftover.at[k].set(system[k, size])

    start = (system, jnp.zeros(size, bool), jnp.zeros(size, system.dtype))
    system, skipped, leftover = lax.fori_loop(0, size, step, start)
    return system[:, size:], skipped, leftover
