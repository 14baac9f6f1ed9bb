"""Weights for the jump at a point of several scores, when each mean has a bounded Hessian.

If a group's weights `a` reproduce planes at the point `x₀`, then for any centre `c` their bias is
at most `M / 2 * (Σ |a| ‖x - c‖² + ‖x₀ - c‖²)`: expand the mean around `c`. The Taylor class allows
only `c = x₀`. For a given centre the best weights are the envelope's.

Arrays are (2, rows), untreated group first. Each group's weights sum to 1.
"""

from typing import NamedTuple

from jaxrd._methods.local.kernels import TRIANGULAR
from jaxrd._methods.minimax.envelope import (
    EnvelopeFrontier,
    Solution,
    least_multiplier,
    newton_step,
    reproduces,
)
from jaxrd._methods.minimax.free_part import Plane
from jaxrd._methods.minimax.frontier import Affine, Goal, Place, find_place
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar, Truth

_CENTRES = 3  # tried for the Hölder class
# In the log of the multiplier. The criterion is flat at its minimum, so it errs by the square.
FINE, ROUGH = 2e-3, 0.1
# What Newton's method may leave while the multiplier is still sought, and once it is known.
_SEEKING, _FINAL = 1e-3, 1e-6


class PointRows(NamedTuple):
    """The rows around one point."""

    offset: Array  # (2, scores, rows): from the point
    precision: Array  # 0 for padding
    mass: Array  # what multiplies a kernel
    origin: Array  # (2, scores): an offset among the rows, and
    unit: Array  # (2,): their distance, which keep the regressors independent and near 1

    @property
    def plane(self) -> Plane:
        xp, per_unit = backend_of(self.offset), 1 / self.unit[:, None]
        slopes = (self.offset - self.origin[..., None]) * per_unit[..., None]
        columns = xp.concatenate([xp.ones_like(slopes[:, :1]), slopes], 1)
        return Plane(columns, xp.extend(-self.origin * per_unit, 1, 0, 1).T)

    def squared_distance(self, centre: Array | None = None) -> Array:
        gap = self.offset if centre is None else self.offset - centre[..., None]
        return (gap * gap).sum(1)


class Weights(NamedTuple):
    values: Array
    max_bias: Array
    valid: Truth


class Shape(NamedTuple):
    """The few numbers from which optimal weights follow."""

    place: Place
    centre: Array  # (2, scores)


def best_centre(rows: PointRows, a: Array, smoothness: str) -> Array:
    if smoothness == "taylor":
        return 0 * rows.origin
    return (rows.offset @ abs(a)[..., None])[..., 0] / (1 + abs(a).sum(-1, keepdims=True))


def worst_bias(rows: PointRows, a: Array, M: Scalar, smoothness: str) -> Array:
    centre = best_centre(rows, a, smoothness)
    return M / 2 * ((abs(a) * rows.squared_distance(centre)).sum() + (centre * centre).sum())


def triangular_weights(rows: PointRows, h: Array, M: Scalar, smoothness: str) -> Weights:
    """Local linear regression with the kernel `1 - ‖x - x₀‖ / h`, for each of the bandwidths."""
    xp, plane = backend_of(h), rows.plane
    distance = xp.sqrt(rows.squared_distance())

    def at(bandwidth: Array) -> Weights:
        mass = rows.mass * TRIANGULAR(distance, bandwidth)
        a = mass * plane.evaluate(newton_step(-plane.target, plane.sums(mass, mass)[2], xp.inf))
        return Weights(a, worst_bias(rows, a, M, smoothness), reproduces(plane, a))

    return xp.map(at, h)


class _Centred(NamedTuple):
    """The frontier for one centre, whose distance from the point adds to the bias."""

    envelope: EnvelopeFrontier
    added_bias: Array

    def search(self, multiplier: Array, state: Solution) -> tuple[Solution, Array]:
        return self.envelope.search(multiplier, state)

    def estimator(self, multiplier: Array, state: Solution) -> Affine:
        found = self.envelope.estimator(multiplier, state)
        return found._replace(max_bias=found.max_bias + self.added_bias)


def _frontier(rows: PointRows, plane: Plane, M: Scalar, centre: Array, slack: float) -> _Centred:
    gap, near = M * rows.squared_distance(centre), M * rows.unit**2
    total, least = rows.precision.sum(-1), least_multiplier(near, rows.precision.max(-1))
    limits = -gap / 2, gap / 2
    envelope = EnvelopeFrontier(plane, rows.precision, -gap, gap, limits, total, near, least, slack)
    return _Centred(envelope, M / 2 * (centre * centre).sum())


def first_shape(rows: PointRows, M: Scalar) -> Shape:
    """A start that has the tilt of a local linear fit to the rows within `unit` of the point."""
    xp, plane = backend_of(rows.offset), rows.plane
    room = xp.maximum(1 - rows.squared_distance() / rows.unit[:, None] ** 2, 0)
    gram = plane.sums(rows.precision * room, room)[2]
    tilt, near = newton_step(-plane.target, gram, xp.inf), M * rows.unit**2
    multiplier = xp.sqrt(2 / (1 / gram[0][0]).sum())
    stage = xp.maximum(near * gram[0][0] / 8, multiplier)
    state = Solution(tilt * (stage + near / 2 / tilt[0])[None], stage)
    return Shape(Place(xp.log(multiplier), state), 0 * rows.origin)


def optimal_weights_near(
    rows: PointRows,
    shape: Shape,
    M: Scalar,
    smoothness: str,
    goal: Goal | None,
    moves: bool,
    tolerance: float = FINE,
) -> tuple[Weights, Shape]:
    """The weights that meet `goal`, or else those at `shape`'s multiplier.

    If the centre `moves`, it starts at the point and follows the weights.
    """
    xp, plane = backend_of(rows.offset), rows.plane
    sign = xp.array([[-1.0], [1.0]])
    turns = _CENTRES if moves and smoothness == "holder" else 1

    def solve(turn: Array, last: tuple[Array, Array, Shape]) -> tuple[Array, Array, Shape]:
        a, _, (place, centre) = last
        centre = best_centre(rows, a, smoothness) if moves else centre
        frontier = _frontier(rows, plane, M, centre, _FINAL if goal is None else _SEEKING)
        if goal is None:
            state, solved = frontier.search(xp.exp(place.log_multiplier), place.state)
            place = place._replace(state=state)
        else:
            place, solved = find_place(
                frontier, goal, place, xp.where(turn < turns - 1, 2 * ROUGH, tolerance)
            )
        found = frontier.estimator(xp.exp(place.log_multiplier), place.state)
        return sign * found.weights, solved & found.valid, Shape(place, centre)

    start = 0 * rows.precision, xp.array(False), shape
    a, valid, shape = xp.fori_loop(0, turns, solve, start)
    return Weights(a, worst_bias(rows, a, M, smoothness), valid), shape


def support(
    shape: Shape, origin: Array, unit: Array, M: Scalar, margin: float
) -> tuple[Array, Array]:
    """The rows with weight fill two balls a group: centres (2, 2, scores) and squared radii (2, 2).

    They are where the plane, or its negative, exceeds `M ‖x - c‖²`. A `margin` above 1 magnifies
    the plane, and also keeps the rows between the balls, where it changes sign.
    """
    xp, coefficients = backend_of(origin), margin * shape.place.state.coefficients.T
    slope = coefficients[:, 1:] / unit[:, None]
    level = coefficients[:, 0] + (slope * (shape.centre - origin)).sum(-1)
    sign, step = xp.array([1.0, -1.0]), safe_divide(slope, 2 * M)
    squared = (step * step).sum(-1)[:, None] + safe_divide(sign * level[:, None], M, xp.inf)
    squared = squared + (margin - 1) / 4 * xp.minimum(squared.max(-1), unit**2)[:, None]
    return shape.centre[:, None] + sign[:, None] * step[:, None], squared
