"""Critical values that allow for bias, or for having looked at many bandwidths."""

import math

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._data import validate
from jaxrd._data.kernel_option import read_kernel
from jaxrd._data.keywords import Backend, Devices, KernelChoice
from jaxrd._data.specification import read_degrees
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.simulation import PLAIN_DRAWS, Effort, sample_excursions, simulate_maxima
from jaxrd._errors import InputError, warn
from jaxrd._methods.inference.critical_value import folded_quantile
from jaxrd._methods.local.kernels import is_flat
from jaxrd._methods.supremum import snooping
from jaxrd._methods.supremum.equivalent_kernel import uniform_duration
from jaxrd._methods.supremum.path_plan import MAX_GRID, describe_process, plan_path
from jaxrd._methods.supremum.sampler import Process, components
from jaxrd._methods.supremum.snooping import Snooped
from jaxrd._methods.supremum.tail_curve import LARGEST_ALPHA, SMALLEST_ALPHA
from jaxrd._numerics.padding import pad
from jaxrd._numerics.types import Floats
from jaxrd._report.small_results import Snooping, SnoopingCV

_MAX_RATIO = 1e6
_MAX_ENTRIES = 10_000
_MAX_SIMULATED_RATIOS = 1_000
_MAX_DRAWS = 10**12
_FEWEST_TAIL_DRAWS = 10
_PROMISED_ERROR = 0.002
_MC_ERROR = 0.001
_USUAL_ADJUSTMENT = 1.0  # the grid is planned for a value this far above the normal quantile

# Of a smooth path and of a rough one: the excursions that an entry usually needs, and the most
# that a call makes unless it is told to.
_SMOOTH_DRAWS, _ROUGH_DRAWS = (16_000, 1 << 20), (180_000, 1 << 18)
# NumPy's time for each of these in one draw.
_SECONDS_A_POINT, _SECONDS_A_BRIDGE, _SECONDS_A_STOP = 3e-9, 2e-8, 3e-8
_SECONDS_A_START, _SECONDS_A_NORMAL, _SECONDS_A_PRODUCT = 1e-6, 2.5e-8, 3e-11
_SECONDS_A_VALUE = 3e-7


def folded_normal(b: ArrayLike, alpha: ArrayLike, backend: Backend) -> float | Floats:
    bias = validate.array("b", b, "numbers other than NaN", lambda values: values == values)
    level = validate.array(
        "alpha", alpha, "numbers strictly between 0 and 1", validate.is_probability
    )
    try:
        bias, level = np.broadcast_arrays(bias, level)
    except ValueError:
        raise InputError(
            f"b has shape {bias.shape} and alpha {level.shape}. Pass shapes that broadcast."
        ) from None
    run = choose_runner(backend, bias.size * _SECONDS_A_VALUE)
    length = run.length(bias.size, 64, 1)
    values = run(folded_quantile, pad(bias.ravel(), length), pad(level.ravel(), length, 0.5))
    return values[: bias.size].reshape(bias.shape).copy() if bias.ndim else float(values[0])


def snoop(
    ratio: ArrayLike,
    alpha: ArrayLike,
    sides: int,
    kernel: KernelChoice,
    order: int | None,
    derivative: int,
    boundary: float,
    draws: int | None,
    grid: int | None,
    method: str,
    seed: int,
    devices: Devices,
    progress: bool | None,
    backend: Backend,
) -> SnoopingCV:
    ratios, alphas, shape = _read_entries(ratio, alpha)
    weighting = read_kernel(kernel)
    order, derivative = read_degrees(order, derivative)
    inside = _read_boundary(boundary)
    sides = validate.integer("sides", sides, 1, 2)
    draws = None if draws is None else validate.integer("draws", draws, 1, _MAX_DRAWS)
    grid = None if grid is None else validate.integer("grid", grid, 2, MAX_GRID)
    method = validate.choice("method", method, ("auto", "simulate"))
    seed, progress = validate.seed(seed), validate.optional_flag("progress", progress)
    choose_runner(backend, devices=devices, spreads="hosts")  # checks them, even if they go unused

    fields = np.stack(snooping.unadjusted(alphas, sides))
    description = Snooping(ratios=ratios, alphas=alphas, tails=sides)
    snooped = ratios > 1
    ratios, alphas = ratios[snooped], alphas[snooped]
    if len(ratios) and is_flat(weighting) and method == "auto":
        duration = uniform_duration(ratios, order, inside, derivative)
        fields[:, snooped] = snooping.for_uniform_kernel(duration, alphas, sides)
    elif len(ratios):
        distinct, stops = np.unique(ratios, return_inverse=True)
        plain = (alphas > LARGEST_ALPHA) | (method == "simulate")
        _check_simulation(distinct, alphas[plain], draws or PLAIN_DRAWS)
        level = fields[0, snooped].max() + _USUAL_ADJUSTMENT
        process, error = plan_path(
            describe_process(weighting, order, inside, derivative), distinct, grid, level
        )
        _warn_if_coarse(error, grid)
        usual, most = _SMOOTH_DRAWS if process.bridge is None else _ROUGH_DRAWS
        expected = plain.any() * (draws or PLAIN_DRAWS)
        expected += (~plain).any() * (draws or min(usual * (~plain).sum(), most))
        run = choose_runner(backend, expected * _seconds_a_draw(process), devices, spreads="hosts")
        places = np.flatnonzero(snooped)
        if plain.any():
            counts = simulate_maxima(
                run, process, sides=sides, draws=draws or PLAIN_DRAWS, seed=seed, progress=progress
            )
            fields[:, places[plain]] = snooping.from_counts(
                counts, stops[plain], alphas[plain], sides
            )
        if not plain.all():
            stops, alphas = stops[~plain], alphas[~plain]
            effort = Effort(draws or most, _MC_ERROR, stops_early=draws is None)
            found, missed = sample_excursions(
                run,
                process,
                stops,
                alphas,
                sides=sides,
                effort=effort,
                seed=seed,
                needs_coverage=True,
                progress=progress,
            )
            sampled = Snooped(found.value, found.error, 1 - missed.value)
            fields[:, places[~plain]] = snooping.no_better_than_one(sampled, alphas, sides)
    fields.flags.writeable = False
    value, mc_error, naive = (row.reshape(shape) if shape else float(row[0]) for row in fields)
    return SnoopingCV(value, mc_error, naive, description)


def _seconds_a_draw(process: Process) -> float:
    points = math.prod(process.factor.shape[:2])
    products = process.factor.size + (0 if process.mixing is None else process.mixing.size)
    return (
        _SECONDS_A_START
        + points * (_SECONDS_A_POINT if process.bridge is None else _SECONDS_A_BRIDGE)
        + components(process) * _SECONDS_A_NORMAL
        + products * _SECONDS_A_PRODUCT
        + len(process.stops) * _SECONDS_A_STOP
    )


def _read_entries(ratio: ArrayLike, alpha: ArrayLike) -> tuple[Floats, Floats, tuple[int, ...]]:
    wanted = "the largest bandwidth over the smallest, from 1 to 1e6"
    ratios = validate.array("ratio", ratio, wanted, lambda r: (r >= 1) & (r <= _MAX_RATIO))
    wanted = f"numbers strictly between 0 and 1, and at least {SMALLEST_ALPHA}"
    alphas = validate.array("alpha", alpha, wanted, lambda a: (a >= SMALLEST_ALPHA) & (a < 1))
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


def _read_boundary(boundary: float) -> float:
    """The distance from the point to the boundary, in smallest bandwidths."""
    if isinstance(boundary, bool | np.bool_):
        return 0.0 if boundary else math.inf
    wanted = "True, False or a distance from the boundary that is not negative"
    return validate.number("boundary", boundary, wanted, lambda distance: distance >= 0)


def _check_simulation(ratios: Floats, alphas: Floats, draws: int) -> None:
    """`alphas` are those left to plain draws."""
    if len(ratios) > _MAX_SIMULATED_RATIOS:
        raise InputError(
            f"ratio holds {len(ratios):,} distinct values. Pass at most "
            f"{_MAX_SIMULATED_RATIOS:,} and interpolate: the critical value is smooth in the ratio."
        )
    tails = np.minimum(alphas, 1 - alphas)
    needed = math.ceil(_FEWEST_TAIL_DRAWS / tails.min(initial=np.inf) * (1 - 1e-12))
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
