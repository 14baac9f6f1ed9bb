"""Inference under bounded misspecification error (Kolesár and Rothe 2018).

The polynomial's error at the cutoff is taken to be no larger, on each side, than its largest error
at a support point. Each support point and sign is a candidate for that error, each pair of a left
and a right candidate has an ordinary interval, and the honest interval spans them all.
"""

from typing import NamedTuple

from jaxrd._methods.inference.critical_value import upper_quantile
from jaxrd._methods.inference.interval import Interval
from jaxrd._methods.inference.linear_estimate import leverage
from jaxrd._methods.local.basis import local_basis
from jaxrd._methods.local.kernels import UNIFORM
from jaxrd._methods.local.problem import Cells
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import normal_tail, safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Truth


class Union(NamedTuple):
    interval: Interval
    weights: Array  # (sides, cells): the estimator's weight on each row of the cell
    leverage: Array
    is_identified: Truth


def misspecification_interval(cells: Cells, sign: Array, alpha: Array, order: int) -> Union:
    """From the cells inside the window. `sign` is +1 on the treated side and -1 on the other."""
    xp = backend_of(sign)
    present = cells.rows > 0
    reach = xp.where(present, cells.distance, 0).max(-1)
    basis = local_basis(
        cells.distance, cells.rows, xp.full_like(reach, xp.inf), reach, UNIFORM, order
    )
    per_row = safe_divide(xp.ones_like(cells.rows), cells.rows)
    a = sign[:, None] * basis.weights() * per_row
    estimate = (a * cells.rows * cells.mean).sum() + (sign * cells.level).sum()
    errors = basis.residuals(cells.mean[None])[0]
    misfit = cells.rows * errors**2
    inflation = cells.rows.sum() / (cells.rows.sum() - 1)
    std_error = xp.sqrt(inflation * (a * a * (cells.squares + misfit)).sum())

    # Axes: side, sign of the error, its support point, and the cell whose rows contribute. A row
    # moves the polynomial through its residual, and its cell's mean through its gap from that mean.
    signs = xp.array([1.0, -1.0], a.dtype)[None, :, None, None]
    hat = poly.total(
        value[:, :, None] * (value / norm[:, None])[:, None]
        for value, norm in zip(basis.values, basis.norms, strict=True)
    )
    through_fit = a[:, None, None] - signs * hat[:, None]
    through_mean = signs * (xp.eye(a.shape[1], dtype=a.dtype)[None] * per_row[:, None])[:, None]
    variances = (through_fit + through_mean) ** 2 * cells.squares[:, None, None]
    variances = (variances + through_fit**2 * misfit[:, None, None]).sum(-1)

    def paired(by_side: Array) -> Array:
        """Sums over each left and right candidate. Padding repeats a side's first candidate."""
        left, right = xp.where(present[:, None], by_side, by_side[..., :1]).reshape(2, -1)
        return (left[:, None] + right[None]).ravel()

    shifts = paired(signs[..., 0] * errors[:, None])
    centres, spreads = estimate + shifts, xp.sqrt(inflation * paired(variances))
    two_sided, one_sided = upper_quantile(xp.stack([alpha / 2, alpha]))
    lowers, uppers = centres - two_sided * spreads, centres + two_sided * spreads
    lower, upper = lowers.min(), uppers.max()
    # The interval excludes 0 only while every candidate's lies on the same side of it.
    t = safe_divide(centres, spreads, xp.where(centres == 0, 0, centres * xp.inf))
    interval = Interval(
        estimate=estimate,
        std_error=std_error,
        max_bias=xp.maximum(xp.abs(shifts[lowers.argmin()]), xp.abs(shifts[uppers.argmax()])),
        ci_lower=lower,
        ci_upper=upper,
        ci_lower_onesided=(centres - one_sided * spreads).min(),
        ci_upper_onesided=(centres + one_sided * spreads).max(),
        p_value=xp.minimum(2 * normal_tail(xp.maximum(t.min(), -t.max())), 1),
        critical_value=safe_divide(upper - lower, 2 * std_error, two_sided),
    )
    return Union(interval, a, leverage(a, (cells.rows * a * a).sum()), basis.is_identified().all())
