"""Covariates that enter the local regression linearly, with one coefficient for both sides."""

from typing import NamedTuple

from jaxrd._methods.local.problem import Sample
from jaxrd._methods.local.regression import Basis
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar

# A covariate with less than this share of its variation left over is collinear.
_COLLINEAR = 1e-11
_NEGLIGIBLE_JUMP = 1e-5


class Adjustment(NamedTuple):
    weights: Array  # (sides, rows): the jump's row of the joint regression
    added_variance: Array  # what the covariates add to Σ weights² / mass
    slopes: Array  # (covariates, columns)
    dropped: Array  # (covariates,): collinear with the polynomials and earlier covariates
    is_treatment: Array  # (covariates,): collinear only once the jump is among the regressors
    residuals: Array  # (covariates, sides, rows): what the polynomials leave of them
    inverse: Array  # of their Gram matrix, with zeros for those dropped


def adjust(
    sample: Sample, basis: Basis, weights: Array, totals: Array, unit: Scalar = 1.0
) -> Adjustment:
    """Add the covariates to the regression behind the signed `weights` (Frisch-Waugh-Lovell).

    `totals` are what the weights sum to on each side, and `unit` is their size beside a jump's.
    """
    xp = backend_of(sample.distance)
    assert sample.covariates is not None
    centred, level = sample.centre(sample.covariates)
    residuals = basis.residuals(centred)
    weighted = basis.mass[None] * residuals
    jumps, variation = (
        total.sum(-1) for total in xp.sums(weights[None] * centred, basis.mass[None] * centred**2)
    )
    jumps = jumps + (level * totals[None]).sum(-1)
    system = xp.concatenate(
        [
            xp.einsum("asi,bsi->ab", weighted, residuals),
            jumps[:, None],
            xp.einsum("asi,csi->ac", weighted, sample.centre(sample.columns)[0]),
            xp.eye(len(jumps), dtype=jumps.dtype),
        ],
        axis=1,
    )
    solution, dropped, unexplained = _eliminate(system, _COLLINEAR * variation)
    size = unit * xp.sqrt(variation / basis.mass.sum()) + xp.abs(jumps)
    return Adjustment(
        weights=weights - xp.einsum("a,asi->si", solution[:, 0], weighted),
        added_variance=(solution[:, 0] * jumps).sum(),
        slopes=solution[:, 1 : -len(jumps)],
        dropped=dropped,
        is_treatment=dropped & (xp.abs(unexplained) > _NEGLIGIBLE_JUMP * size),
        residuals=residuals,
        inverse=solution[:, -len(jumps) :],
    )


def net_of(columns: Array, slopes: Array, covariates: Array) -> Array:
    """The columns less what the covariates, which the caller centres, add to them."""
    xp = backend_of(columns)
    return columns - xp.einsum("qc,qsi->csi", slopes, covariates)


def _eliminate(system: Array, smallest_pivots: Array) -> tuple[Array, Array, Array]:
    """Gauss-Jordan elimination that skips collinear columns, in their given order.

    Returns the solutions, the skipped columns, and each row's first right-hand side at its turn.
    """
    xp = backend_of(system)
    size = len(system)

    def step(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        system, skipped, leftover = state
        skip = system[k, k] <= smallest_pivots[k]
        row = safe_divide(system[k], xp.where(skip, 0, system[k, k]))
        reduced = xp.set_at(system - system[:, k, None] * row[None], k, row)
        return reduced, xp.set_at(skipped, k, skip), xp.set_at(leftover, k, system[k, size])

    start = (system, xp.zeros(size, bool), xp.zeros(size, system.dtype))
    system, skipped, leftover = xp.fori_loop(0, size, step, start)
    return system[:, size:], skipped, leftover
