"""The `kernel` option as a kernel that the formulas take.

A user's function is tabulated here, on the host. It therefore need not be traceable, and a new
function does not compile.
"""

import contextlib
import importlib
import sys
from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from jaxrd._data import validate
from jaxrd._data.keywords import KernelChoice
from jaxrd._errors import InputError
from jaxrd._methods.local.kernels import NAMED_KERNELS, Kernel, PiecewiseKernel, PolynomialKernel
from jaxrd._numerics.types import Floats

_DEGREE = 8
_FEW_PANELS, _MAX_PANELS = 16, 2048
_NARROWEST_PANEL = 2.0**-44
_TOLERANCE = 1e-12
# Above this degree, prefix moments lose more digits than the bandwidth search can spare.
_MAX_POLYNOMIAL_DEGREE = 4
_PROBES = np.linspace(0, 1, 1025)
_NODES = np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))
_CHECKS = np.linspace(-1 + 2.0**-30, 1, 128)


def read_kernel(kernel: KernelChoice | str, offers_optimal: bool = False) -> Kernel:
    """A name or a function of `u` on [0, 1]. A message may offer `"optimal"` too."""
    if not callable(kernel):
        choices = [*NAMED_KERNELS, "optimal"] if offers_optimal else NAMED_KERNELS
        return NAMED_KERNELS[validate.choice("kernel", kernel, choices)]
    peak = _sample(kernel, _PROBES).max()
    if peak <= 0:
        raise InputError("kernel is nowhere positive on [0, 1]. Pass one such as lambda u: 1 - u.")

    def scaled(u: Floats) -> Floats:
        values = _sample(kernel, u) / peak
        if values.min() < -_TOLERANCE:
            raise InputError(
                f"kernel is negative at u={u.flat[values.argmin()]:.4g}. "
                "Pass a function that is not negative on [0, 1]."
            )
        return np.where(values < 1e-15, 0, values)

    return _as_polynomial(scaled) or _tabulate(scaled)


def _sample(function: Callable[..., ArrayLike], u: Floats) -> Floats:
    with np.errstate(all="ignore"):
        try:
            values = np.broadcast_to(_call(function, u.ravel()), u.size).reshape(u.shape)
        except Exception as error:
            raise InputError(
                f"kernel failed on values of u in [0, 1] ({error}). "
                "Pass a function of one number or array, such as lambda u: 1 - u."
            ) from error
    if not np.isfinite(values).all():
        raise InputError(
            f"kernel is not finite at u={u[~np.isfinite(values)][0]:.4g}. "
            "Pass a function that is finite on [0, 1]."
        )
    return values


def _call(function: Callable[..., ArrayLike], u: Floats) -> Floats:
    # The function may be written with jax.numpy. Importing waits for a thread that has begun to.
    jax = importlib.import_module("jax") if "jax" in sys.modules else None
    with jax.enable_x64(True) if jax else contextlib.nullcontext():
        try:
            return np.asarray(function(u.copy()), np.float64)
        except (TypeError, ValueError):  # written for one number at a time
            return np.array([function(float(value)) for value in u], np.float64)


def _as_polynomial(function: Callable[[Floats], Floats]) -> PolynomialKernel | None:
    values = function(_PROBES)
    for degree in range(_MAX_POLYNOMIAL_DEGREE + 1):
        # Multiples of a power of two add exactly, so a kernel that ends at 0 still does.
        coefficients = np.round(polynomial.polyfit(_PROBES, values, degree) * 2.0**42) / 2.0**42
        if values[-1] == 0:
            coefficients[-1] -= coefficients.sum()
        if np.abs(polynomial.polyval(_PROBES, coefficients) - values).max() < _TOLERANCE:
            return PolynomialKernel(tuple(coefficients.tolist()))
    return None


def _tabulate(function: Callable[[Floats], Floats]) -> PiecewiseKernel:
    """Halve panels until a polynomial fits on each, which also closes in on kinks and jumps."""
    edges = np.linspace(0, 1, 3)
    while True:
        middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        coefficients = polynomial.polyfit(
            _NODES, function(middle + half * _NODES[:, None]), _DEGREE
        )
        errors = polynomial.polyval(_CHECKS, coefficients).T - function(
            middle + half * _CHECKS[:, None]
        )
        # Weighing the error by the width stops the halving at a kink or an infinite slope.
        rough = np.abs(errors).max(0) * np.sqrt(half) > _TOLERANCE / 4
        rough &= half > _NARROWEST_PANEL
        if not rough.any() or len(middle) + rough.sum() > _MAX_PANELS:
            break
        edges = np.sort(np.concatenate([edges, middle[rough]]))
    # A smooth kernel needs few panels, and a short table is much quicker to look up.
    unused = (_FEW_PANELS if len(middle) <= _FEW_PANELS else _MAX_PANELS) - len(middle)
    ends = function(np.array([0.0, 1.0]))
    edges = np.concatenate([edges, 2.0 + np.arange(unused)])
    return PiecewiseKernel(
        edges, np.pad(coefficients, ((0, 0), (0, unused))), ends, bool(ends[1] > 0)
    )
