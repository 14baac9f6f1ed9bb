"""The bandwidths and components that `snooping_cv` simulates, chosen to meet its error budget."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._errors import InputError
from jaxrd._methods.local.kernels import Kernel
from jaxrd._methods.supremum.equivalent_kernel import Design, Jumps, find_jumps
from jaxrd._methods.supremum.sampler import Process
from jaxrd._methods.supremum.snooping import factorize, factorize_blocks, grid_errors
from jaxrd._numerics.padding import bucket, pad
from jaxrd._numerics.types import Floats

MAX_GRID = 4096
_SMALLEST_GRID = 64
_GRID_BUDGET = 0.00075
_GRID_AND_RANK_BUDGET = 0.0015
_BLOCK_BUDGET = 0.00015
_TRIAL_STEPS = np.geomspace(2.0**-11, 2.0, 25)
_WIDEST_STEP = 0.05
_TRIAL_DISTANCES = np.linspace(0, 1, 11)
_MOST_JUMPS = 16
_SMALLEST_JUMP = 1e-5
_SMALLEST_CLIFF = 3e-9  # a slope of 200, over the width to which `find_jumps` narrows a step
_BLOCK_WIDTHS = (64, 16, 1)
_FEWEST_POINTS_TO_SPLIT = 512


class Plan(NamedTuple):
    process: Process  # its first stops are the ratios asked for
    error: float  # the estimated effect of the grid and the rank on the critical value


def describe_process(kernel: Kernel, order: int, inside: float, derivative: int = 0) -> Design:
    at, size = find_jumps(kernel)
    # The quadrature must break at the edge, and at a cliff too, or the error check would miss it.
    largest = 1 + np.argsort(-size[1:], kind="stable")[:_MOST_JUMPS]
    kept = np.append(0, largest[size[largest] > _SMALLEST_CLIFF])
    jumps = Jumps(at[kept], np.where(size[kept] > _SMALLEST_JUMP, size[kept], 0))
    return Design(kernel, jumps, order, inside, derivative)


def plan_path(design: Design, ratios: Floats, grid: int | None, level: float) -> Plan:
    """The process on `grid` log-spaced bandwidths and at each of the ascending `ratios`.

    Its error is judged for critical values up to about `level`.
    """
    stops = np.log(ratios)
    errors = _errors_by_step(design, ratios[-1], level)
    if grid is None:
        step = min(np.interp(_GRID_BUDGET, errors, _TRIAL_STEPS), _WIDEST_STEP)
        needed = min(math.ceil(stops[-1] / step) + 1, MAX_GRID)
        grid = bucket(needed + len(stops) - 1, _SMALLEST_GRID) - (len(stops) - 1)
    grid_error = float(np.interp(stops[-1] / (grid - 1), _TRIAL_STEPS, errors))

    log_h = np.union1d(np.linspace(0, stops[-1], grid), stops)
    budget = _GRID_AND_RANK_BUDGET - min(grid_error, _GRID_BUDGET)
    path = factorize(design, log_h, budget)
    _check_identified(path.rank_errors, design)
    rank = bucket(int(np.argmax(path.rank_errors <= budget)), smallest=16, per_doubling=4)
    kept = min(rank, path.loadings.shape[1])

    points, last_blocks = _blocks(np.searchsorted(log_h, stops), bucket(len(log_h), _SMALLEST_GRID))
    points = np.minimum(points, len(log_h) - 1)
    repeated = np.diff(points.ravel(), prepend=-1).reshape(points.shape) == 0
    bridge = np.where(repeated, 0, path.bridge[points]).astype(np.float32)
    factor, mixing = pad(path.loadings[points, :kept], rank), None
    error = grid_error + path.rank_errors[kept]
    if (
        not bridge.any()
        and points.size >= _FEWEST_POINTS_TO_SPLIT
        and points.shape[1] == _BLOCK_WIDTHS[0]
    ):
        local, mixing, errors = factorize_blocks(factor)
        rank = bucket(int(np.argmax(errors <= _BLOCK_BUDGET)), smallest=8, per_doubling=4)
        factor, mixing = local[..., :rank], mixing[:, :rank].astype(np.float32)
        error += errors[rank]
    process = Process(
        factor.astype(np.float32), last_blocks, bridge if bridge.any() else None, mixing
    )
    return Plan(process, float(error))


def _errors_by_step(design: Design, ratio: float, level: float) -> Floats:
    """The grid error at each trial step, wherever in the range of bandwidths it is largest."""
    inside = float(design.inside)
    distances = {math.inf} if inside >= 1 else set()
    if inside < ratio:
        distances.update(np.clip(_TRIAL_DISTANCES, inside / ratio, inside).tolist())
    designs = [design._replace(inside=distance) for distance in distances]
    errors = np.max([grid_errors(each, _TRIAL_STEPS, level) for each in designs], 0)
    _check_identified(errors, design)
    return np.maximum.accumulate(errors)


def _check_identified(values: Floats, design: Design) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            f"kernel has its weight on too short a stretch of [0, 1] to fit order={design.order}. "
            "Pass a wider kernel or a lower order."
        )


def _blocks(ends: NDArray[np.intp], size: int) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """The points in equal blocks, repeated where needed so that each of `ends` closes a block."""
    if len(ends) == 1:
        width = _BLOCK_WIDTHS[0] if size >= _FEWEST_POINTS_TO_SPLIT else size
        return np.arange(size).reshape(-1, width), np.array([size // width - 1], np.int32)
    width = next(w for w in _BLOCK_WIDTHS if w == 1 or 2 * w * len(ends) <= size)
    runs = np.split(np.arange(ends[-1] + 1), ends[:-1] + 1)
    runs = [np.pad(run, (0, -len(run) % width), "edge") for run in runs]
    points = np.concatenate(runs)
    points = pad(points, bucket(len(points), max(_SMALLEST_GRID, 2 * width)), points[-1])
    last_blocks = np.cumsum([len(run) // width for run in runs], dtype=np.int32) - 1
    return points.reshape(-1, width), pad(last_blocks, bucket(len(ends), smallest=4))
