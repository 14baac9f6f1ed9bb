"""Simulated regression discontinuity designs from the literature, with known effects."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from jaxrd._data import validate
from jaxrd._data.entry import public
from jaxrd._numerics.types import Array, Floats
from jaxrd._report.stored import Stored

__all__ = ["Simulation", "simulate"]


@dataclasses.dataclass(frozen=True, eq=False)
class Simulation(Stored):
    """A simulated sample with its cutoff at 0 and the rows at or above it treated.

    Attributes:
        y, x: The outcome and the running variable.
        effect: The true jump at the cutoff.
        mean: The true conditional mean of each row.
        M: The smallest bound on that mean's second derivative.
    """

    y: Floats
    x: Floats
    effect: float
    mean: Floats
    M: float

    def __post_init__(self) -> None:
        """Unlike a result, a sample is the caller's to change."""


class _Design(NamedTuple):
    below: Callable[[Floats], Array]
    above: Callable[[Floats], Array]
    M: float
    beta: float  # x is 2 Beta(beta, beta) - 1
    sd: float


def _imbens_kalyanaraman(below: list[float], above: list[float], M: float) -> _Design:
    return _Design(lambda x: polyval(x, below), lambda x: polyval(x, above), M, 5, 0.1356)


def _kwon_kwon(shape: Callable[[Floats], Array], M: float) -> _Design:
    return _Design(lambda x: -shape(-x), lambda x: shape(x) + 1, M, 1, 0.5)


def _spline(x: Floats) -> Floats:
    return 1.5 * (x**2 - 2 * np.maximum(x - 1 / 3, 0) ** 2 + 2 * np.maximum(x - 2 / 3, 0) ** 2)


_DESIGNS = {
    # The 2010 paper prints the two polynomials on each other's sides, where they leave [0, 1].
    "lee": _imbens_kalyanaraman(
        [0.48, 1.43, 8.69, 25.50, 29.16, 11.13], [0.52, 0.76, -2.29, 5.66, -5.87, 2.09], 17.38
    ),
    "quadratic": _imbens_kalyanaraman([0, 0, 3], [0, 0, 4], 8.0),
    "linear": _kwon_kwon(lambda x: x, 0.0),
    "spline": _kwon_kwon(_spline, 3.0),
    "cubic": _kwon_kwon(lambda x: (x**3 + x) / 4, 1.5),
    "cube_root": _kwon_kwon(lambda x: np.cbrt(3 * x + 1) - 1, 2.0),
}


@public
def simulate(design: str, n: int, *, seed: int) -> Simulation:
    """Draw `n` rows from a published simulation design.

    `"lee"` and `"quadratic"` are those of Imbens and Kalyanaraman (2010, section 6.4): `x` is
    `2 Beta(5, 5) - 1` and the errors are normal with standard deviation 0.1356. `"linear"`,
    `"spline"`, `"cubic"` and `"cube_root"` are the four increasing functions of Kwon and Kwon
    (2020, section 5) with an effect of 1, uniform `x`, and normal errors with standard deviation
    0.5. Their slope is at most 1.

    >>> sample = simulate("lee", 500, seed=0)
    >>> sample.x.shape, sample.effect
    ((500,), 0.04)
    """
    chosen = _DESIGNS[validate.choice("design", design, _DESIGNS)]
    n = validate.integer("n", n, 1)
    random = np.random.default_rng(validate.integer("seed", seed, 0))
    x = 2 * random.beta(chosen.beta, chosen.beta, n) - 1
    mean = np.select([x < 0], [chosen.below(x)], chosen.above(x))
    effect = (chosen.above(np.zeros(1)) - chosen.below(np.zeros(1))).item()
    return Simulation(mean + random.normal(0, chosen.sd, n), x, round(effect, 12), mean, chosen.M)
