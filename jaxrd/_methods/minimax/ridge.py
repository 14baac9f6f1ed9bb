"""One coefficient of a linear regression in which some of the others are bounded.

In the basis of the doubtful controls' singular vectors, the regression has one row for each of them
and one more for the part of the regressor that they leave unexplained. The general theory is
applied to that small problem, so one decomposition serves the whole frontier.
"""

from typing import NamedTuple

from jaxrd._methods.inference.linear_estimate import LinearEstimate, from_weights
from jaxrd._methods.minimax.frontier import Goal, Pair, PairFrontier, optimize, precision_of
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Truth

_COLLINEAR = 1e-10  # a smaller share of a column's length is rounding noise
_RANK = 1e-13
_ROUNDING = 1e-14  # of a product of unit vectors
_SECTIONS, _ROUNDS = 64, 10
_MARGIN = 80.0  # in the log of the penalty, past which ridge regression has reached its limit


class BoundedCoefficients(NamedTuple):
    """Means `θ w + Z γ` with `‖γ‖ ≤ bound`. A row of `x` holds `w` and `Z`'s singular value."""

    bound: Array

    def least_favorable(
        self, x: Array, precision: Array, multiplier: Array, other: "BoundedCoefficients"
    ) -> Pair:
        """`g = -f` is a multiple of the ridge residual of `w` on `Z`. Rows share one precision."""
        xp = backend_of(x)
        w, singular = x.T
        squares = singular * singular

        def pair(log_penalty: Array) -> tuple[Array, Array, Array]:
            """For each penalty: the residual, its multiple, and the coefficients' norm."""
            penalty = xp.exp(log_penalty)[:, None]
            shrunk = w[None] / (squares[None] + penalty)
            residual = shrunk * penalty
            explained, norm = xp.sums((precision * w)[None] * residual, squares[None] * shrunk**2)
            effect = multiplier / (2 * explained)
            return residual, effect, effect * xp.sqrt(norm)

        # The coefficients shrink as the penalty grows: find where they just meet the bound.
        def narrow(_: Array, limits: tuple[Array, Array]) -> tuple[Array, Array]:
            points = limits[0] + (limits[1] - limits[0]) * xp.arange(_SECTIONS + 1) / _SECTIONS
            first = xp.append(pair(points[1:-1])[2] <= self.bound, True).argmax()
            return points[first], points[first + 1]

        top = xp.log(xp.where(squares.max() > 0, squares.max(), 1))
        bottom = xp.minimum(top, xp.log(xp.where(squares > 0, squares, xp.inf).min()))
        limits = xp.fori_loop(0, _ROUNDS, narrow, (bottom - 2 * _MARGIN, top + _MARGIN))
        (residual,), (effect,), _ = pair(limits[1][None])
        return -effect * residual, effect * residual, -effect, effect


class Regression(NamedTuple):
    linear: LinearEstimate
    weights: Array
    scores: Array  # each row's estimated share of the error
    residual_rows: Array  # the degrees of freedom of the variances
    is_saturated: Array  # whether the regression on every control fits every row
    identified: Array
    converged: Truth


def _span(matrix: Array) -> tuple[Array, Array]:
    """The left singular vectors and values, both 0 past the rank."""
    xp = backend_of(matrix)
    vectors, values, _ = xp.svd(matrix)
    kept = values > _RANK * values[0]
    return vectors * kept[None], values * kept


def _graded_span(matrix: Array) -> tuple[Array, Array]:
    """`_span` for columns in any units. A short column is not noise beside a long one."""
    xp = backend_of(matrix)
    lengths = _lengths(matrix)
    unit = safe_divide(matrix, lengths)
    vectors, values = _span(unit)
    inner = (xp.einsum("ia,ib->ab", vectors, unit) * lengths)[:, xp.argsort(-lengths[0])]
    # Directions past the rank get the largest value, so that none can mix with a very small one.
    marker = 2 * xp.linalg.norm(lengths)
    inner = xp.concatenate([inner, xp.diag(xp.where(values > 0, 0, marker))], 1)
    rotation, values, _ = xp.svd(inner)
    kept = values < 0.75 * marker
    return xp.einsum("ia,ab->ib", vectors, rotation) * kept[None], values * kept


def _lengths(matrix: Array) -> Array:
    return backend_of(matrix).linalg.norm(matrix, axis=0, keepdims=True)


def _residuals(basis: Array, matrix: Array, noise: Array | float) -> Array:
    """What `basis` leaves of each column, or 0 if that is a share below `noise`."""
    xp = backend_of(basis)
    rest = matrix
    for _ in range(2):  # the second pass restores the orthogonality that cancellation loses
        rest = rest - xp.einsum("ia,ab->ib", basis, xp.einsum("ia,ib->ab", basis, rest))
    return rest * (_lengths(rest) > noise * _lengths(matrix))


def bounded_regression(
    columns: Array, controls: Array, sigma2: Array, is_known: bool, bound: Array, goal: Goal
) -> Regression:
    """Inference on `w`. `columns` holds `y`, `w` and the doubtful controls, in that order.

    `sigma2` is infinite for padding. Unless it `is_known` it only weights the rows, and the
    variances come from the regression on every control, whose residuals no bounded coefficient can
    bias. If that leaves none, they come from the one without the doubtful controls, which can only
    inflate them.
    """
    xp = backend_of(columns)
    root = 1 / xp.sqrt(sigma2[:, None])
    controls = root * controls
    fixed, _ = _span(safe_divide(controls, _lengths(controls)))
    noise = xp.set_at(xp.full_like(columns[:1], _COLLINEAR), (0, 0), _RANK)
    columns = _residuals(fixed, root * columns, noise)
    y, w, doubtful = columns[:, :1], columns[:, 1:2], columns[:, 2:]
    vectors, singular = _graded_span(doubtful)
    own = _residuals(vectors, w, _COLLINEAR)
    basis = xp.concatenate([vectors, safe_divide(own, _lengths(own))], 1)

    left = (root[:, 0] > 0) - (fixed * fixed).sum(1)
    is_saturated = left.sum() - (basis * basis).sum() < 0.5
    short = xp.extend(safe_divide(w, _lengths(w)), 0, basis.shape[1] - 1)
    fitted = xp.where(is_saturated, short, basis)
    residuals = _residuals(fitted, y, _RANK)[:, 0]
    unexplained = left - (fitted * fitted).sum(1)
    freedom = xp.round(unexplained.sum())
    pilot = xp.where(is_known, 1, safe_divide((residuals * residuals).sum(), freedom))
    # Dividing by one less the row's leverage removes the overfitting of many controls.
    estimable = (unexplained > _COLLINEAR) & (not is_known)
    variance = xp.where(estimable, safe_divide(residuals * residuals, unexplained), pilot)

    x = xp.stack([xp.einsum("ia,i->a", basis, w[:, 0]), xp.append(singular, 0)], 1)
    precision = precision_of(xp.full(len(x), pilot), xp.ones(len(x), bool))
    ball = BoundedCoefficients(bound)
    found, _ = optimize(PairFrontier(ball, ball, x, precision), goal)
    weights = xp.einsum("ia,a->i", basis, found.weights)
    # The least singular values can be inexact, so the bias comes from the columns themselves.
    rounding = _ROUNDING * _lengths(doubtful)[0] * xp.linalg.norm(weights)
    imbalance = xp.maximum(xp.abs(xp.einsum("ia,i->a", doubtful, weights)) - rounding, 0)
    bias = bound * xp.maximum(*map(xp.linalg.norm, (imbalance, x[:, 1] * found.weights)))
    linear = from_weights(weights, y[:, 0], variance, pilot, found.offset, bias)
    scores = weights * xp.where(estimable, xp.sign(residuals) * xp.sqrt(variance), 0)
    return Regression(
        linear, weights * root[:, 0], scores, freedom, is_saturated, (w != 0).any(), found.valid
    )
