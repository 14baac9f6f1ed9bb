"""How often an honest interval excludes 0, given the noise and the bias of its jumps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrd._methods.inference.critical_value import half_length
from jaxrd._numerics.arithmetic import normal_tail, safe_divide, safe_sqrt
from jaxrd._numerics.types import Floats, Scalar

_NODES = 24  # over the first stage's error
_STEPS = 30
_FARTHEST = 1e100


class Errors(NamedTuple):
    """Of the jumps in the noise, which is the outcome less its effect, and in the treatment.

    The defaults are those of a sharp design.
    """

    variance: float
    max_bias: float
    first_stage: float = 1.0  # positive
    treatment_variance: float = 0.0
    covariance: float = 0.0
    treatment_bias: float = 0.0

    def shrunk(self, factor: float) -> "Errors":
        """With every standard deviation and bias times `factor`."""
        powers = np.array([2, 1, 0, 2, 2, 1])
        return Errors(*np.multiply(self, factor**powers).tolist())

    @property
    def std_error(self) -> float:
        return math.sqrt(self.variance) / self.first_stage

    def bias_bound(self, effect: Scalar) -> Floats:
        """That of the jump in `outcome - effect * treatment`."""
        return self.max_bias + np.abs(effect) * self.treatment_bias


@np.errstate(all="ignore")
def rejection_rate(errors: Errors, effect: Scalar, alpha: float, is_worst: bool = True) -> Floats:
    """The power at each `effect`, against the worst bias or with none.

    In a sharp design it is `Φ(m - cv(b)) + Φ(-m - cv(b))`, with `b = max_bias / se` and
    `m = |effect| / se - b`, or 0 if the bias can cancel the effect. A fuzzy interval's length moves
    with its estimate, so there the same tails are averaged over the first stage's normal error.
    """
    nodes, mass = np.zeros(1), np.ones(1)
    if errors.treatment_variance:
        nodes, mass = np.polynomial.hermite_e.hermegauss(_NODES)
    effect = np.asarray(effect, float)[..., None, None]  # then the sign of a bias, and the nodes
    slip = nodes * math.sqrt(errors.treatment_variance)
    slope = safe_divide(errors.covariance, errors.treatment_variance)
    signs = np.array([[-1.0], [1.0]] if is_worst and errors.treatment_bias else [[0.0]])
    first_stage = errors.first_stage + signs * errors.treatment_bias + slip

    jump = effect * errors.first_stage
    jump = jump - np.clip(jump, -errors.max_bias, errors.max_bias) * is_worst
    centre = jump + (effect + slope) * slip
    sd = safe_sqrt(np.asarray(errors.variance - slope * errors.covariance))

    def tail(side: int) -> Floats:
        gap = _threshold(errors, effect, side / first_stage, alpha) - side * centre
        return normal_tail(safe_divide(gap, sd, np.copysign(np.inf, gap)))

    return ((tail(1) + tail(-1)) @ mass / mass.sum()).min(-1)


def _threshold(errors: Errors, effect: Floats, per_jump: Floats, alpha: float) -> Floats:
    """The size of the outcome's jump at which the interval just excludes 0.

    The estimate is `per_jump` times that size. The steps run away if no size is enough.
    """
    size = np.zeros(np.broadcast_shapes(effect.shape, per_jump.shape))
    for _ in range(_STEPS):
        estimate, last = size * per_jump, size
        error = effect - estimate
        added = error * (2 * errors.covariance + error * errors.treatment_variance)
        size = half_length(errors.bias_bound(estimate), safe_sqrt(errors.variance + added), alpha)
        size = np.minimum(size, _FARTHEST * math.sqrt(errors.variance))
        if np.allclose(size, last, 1e-9, 0):
            break
    return size


def least_that_suffices(
    suffices: Callable[[float], bool], start: float, limits: tuple[float, float], tolerance: float
) -> float:
    """The least value within `limits` that `suffices`, to a relative `tolerance`; else infinity."""
    low = high = start
    while not suffices(high):
        if high >= limits[1]:
            return math.inf
        low, high = high, 8 * high
    while low == high or suffices(low):
        if low <= limits[0]:
            return low
        low, high = max(low / 8, limits[0]), low
    while high > low * (1 + tolerance):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high
