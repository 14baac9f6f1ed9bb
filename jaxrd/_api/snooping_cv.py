"""`snooping_cv`: critical values that allow for having looked at many bandwidths."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from numpy.typing import ArrayLike

from jaxrd._data import options
from jaxrd._data.columns import Floats
from jaxrd._data.kernel_option import read_kernel
from jaxrd._engine.compilation import compiled
from jaxrd._engine.devices import device_mesh
from jaxrd._engine.padding import bucket, pad
from jaxrd._engine.simulation import read_seed, simulate
from jaxrd._errors import InputError, warn
from jaxrd._methods.local.kernels import is_flat
from jaxrd._methods.supremum import snooping
from jaxrd._methods.supremum.path_plan import MAX_GRID, describe, plan
from jaxrd._report.snooping import SnoopingCV, make_result

_MAX_RATIO = 1e6
_MAX_ENTRIES = 10_000
_MAX_SIMULATED_RATIOS = 1_000
_MAX_DRAWS = 10**12
_SMALLEST_ALPHA = 1e-100
_FEWEST_TAIL_DRAWS = 10
_PROMISED_ERROR = 0.002

_unadjusted = compiled(snooping.unadjusted)
_for_uniform_kernel = compiled(snooping.for_uniform_kernel)
_from_counts = compiled(snooping.from_counts)


@options.public
def snooping_cv(
    ratio: ArrayLike,
    *,
    kernel: str | Callable[[Any], Any] = "triangular",
    order: int = 1,
    boundary: bool | float = True,
    alpha: ArrayLike = 0.05,
    sides: int = 2,
    draws: int = 200_000,
    grid: int | None = None,
    method: str = "auto",
    seed: int = 0,
    devices: Any = None,
    progress: bool | None = None,
) -> SnoopingCV:
    """The critical value that makes an interval valid at every bandwidth in a range at once.

    It is the `1 - alpha` quantile of `sup |H(h)|` over `1 <= h <= ratio`, where `H` is the Gaussian
    limit of the t-statistic (Armstrong and Kolesár 2018, "A simple adjustment for bandwidth
    snooping"). It is exact for the uniform kernel. Otherwise it is simulated, and differs from
    the continuous process's value by Monte Carlo error and by less than 0.002 besides.

    Args:
        ratio: The largest bandwidth looked at over the smallest, from 1 to 1e6. May be an array.
        kernel: `"triangular"`, `"uniform"`, `"epanechnikov"` or a function of `u` on [0, 1].
        order: The degree of the local polynomial, 0 to 5.
        boundary: `True` at a boundary, as in a regression discontinuity design; `False` in the
            interior; or how many smallest bandwidths inside the support the point lies.
        alpha: One minus the confidence level. May be an array, which broadcasts with `ratio`.
            All entries come from one set of draws.
        sides: 2, or 1 for a one-sided interval, which uses `sup H(h)`.
        draws: The number of simulated paths. Memory does not grow with it.
        grid: The number of log-spaced bandwidths simulated, up to 4,096. `None`: enough for the
            stated accuracy.
        method: `"auto"`, or `"simulate"` to simulate even where an exact answer exists.
        seed: Fixes the draws, whatever the devices.
        devices: A count or a list of devices to share the draws. `None`: all of them, on every
            host joined through `jax.distributed`.
        progress: Whether to show a progress bar. `None`: for long calls, if someone is watching.

    Returns:
        `value`, `mc_error` and `naive_coverage`, in the broadcast shape of `ratio` and `alpha`.

    >>> adjusted = snooping_cv(10, kernel="uniform")
    >>> round(adjusted.value, 2), round(adjusted.naive_coverage, 2)
    (2.85, 0.67)
    """
    ratios, alphas, shape = _read_entries(ratio, alpha)
    weighting = read_kernel(kernel)
    order = options.integer("order", order, 0, options.MAX_ORDER)
    inside = _read_boundary(boundary)
    sides = options.integer("sides", sides, 1, 2)
    draws = options.integer("draws", draws, 1, _MAX_DRAWS)
    grid = None if grid is None else options.integer("grid", grid, 2, MAX_GRID)
    method = options.choice("method", method, ("auto", "simulate"))
    seed = read_seed(seed)
    progress = None if progress is None else options.flag("progress", progress)
    mesh = _read_devices(devices)

    fields = np.stack(_unadjusted(_padded(alphas), sides))[:, : len(alphas)]
    asked, snooped = (ratios.reshape(shape), alphas.reshape(shape)), ratios > 1
    if snooped.any():
        ratios, alphas = ratios[snooped], alphas[snooped]
        if is_flat(weighting) and method == "auto":
            found = _for_uniform_kernel(_padded(ratios), _padded(alphas), sides, order, inside)
        else:
            distinct, rows = np.unique(ratios, return_inverse=True)
            _check_simulation(distinct, alphas, draws)
            process, error = plan(describe(weighting, order, inside), distinct, grid)
            _warn_if_coarse(error, grid)
            counts = simulate(
                process, sides=sides, draws=draws, seed=seed, mesh=mesh, progress=progress
            )
            found = _from_counts(counts, _padded(rows), _padded(alphas), sides)
        fields[:, snooped] = np.stack(found)[:, : len(alphas)]
    fields.flags.writeable = False
    return make_result(fields, *asked, sides)


def _padded(entries: Any) -> Any:
    return pad(entries, bucket(len(entries), smallest=16, per_doubling=1), entries[0])


def _read_entries(ratio: ArrayLike, alpha: ArrayLike) -> tuple[Floats, Floats, tuple[int, ...]]:
    wanted = "the largest bandwidth over the smallest, from 1 to 1e6"
    ratios = options.array("ratio", ratio, wanted, lambda r: (r >= 1) & (r <= _MAX_RATIO))
    wanted = f"numbers strictly between 0 and 1, and at least {_SMALLEST_ALPHA}"
    alphas = options.array("alpha", alpha, wanted, lambda a: (a >= _SMALLEST_ALPHA) & (a < 1))
    try:
        shape = np.broadcast_shapes(ratios.shape, alphas.shape)
    except ValueError:
        raise InputError(
            f"ratio has shape {ratios.shape} and alpha has shape {alphas.shape}, which do not "
            "broadcast. For every pair, pass one as a column: np.array(ratio)[:, None]."
        ) from None
    if not 1 <= math.prod(shape) <= _MAX_ENTRIES:
        raise InputError(
            f"ratio and alpha ask for {math.prod(shape):,} critical values. "
            f"Ask for 1 to {_MAX_ENTRIES:,} in one call."
        )
    return np.broadcast_to(ratios, shape).ravel(), np.broadcast_to(alphas, shape).ravel(), shape


def _read_boundary(boundary: Any) -> float:
    """The distance from the point to the boundary, in smallest bandwidths."""
    if isinstance(boundary, bool | np.bool_):
        return 0.0 if boundary else math.inf
    wanted = "True, False or a distance from the boundary that is not negative"
    return options.number("boundary", boundary, wanted, lambda distance: distance >= 0)


def _read_devices(devices: Any) -> Mesh:
    mesh = device_mesh(devices, across_hosts=True)
    if all(device.process_index != jax.process_index() for device in mesh.devices):
        raise InputError(
            f"devices={devices!r} names none of this host's devices. Pass None to use every host, "
            "or jax.local_devices() to use this one."
        )
    return mesh


def _check_simulation(ratios: Floats, alphas: Floats, draws: int) -> None:
    if len(ratios) > _MAX_SIMULATED_RATIOS:
        raise InputError(
            f"ratio holds {len(ratios):,} distinct values. Pass at most "
            f"{_MAX_SIMULATED_RATIOS:,} and interpolate: the critical value is smooth in the ratio."
        )
    tails = np.minimum(alphas, 1 - alphas)
    needed = math.ceil(_FEWEST_TAIL_DRAWS / tails.min() * (1 - 1e-12))
    if draws < needed:
        remedy = f"draws of at least {needed:,} or " if needed <= _MAX_DRAWS else ""
        raise InputError(
            f"draws={draws:,} leaves fewer than {_FEWEST_TAIL_DRAWS} draws beyond the quantile at "
            f"alpha={alphas[tails.argmin()]:.10g}. Pass {remedy}a less extreme alpha."
        )


def _warn_if_coarse(error: float, grid: int | None) -> None:
    if error <= _PROMISED_ERROR:
        return
    cause, remedy = (
        ("The kernel is too rough for the finest grid", "Use a smoother kernel or a smaller ratio")
        if grid is None
        else (f"grid={grid} is coarse for this ratio and kernel", "Pass a larger grid, or None")
    )
    warn(f"{cause}, so the critical value may be too low by about {error:.2g}. {remedy}.")
