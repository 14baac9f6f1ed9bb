"""The distribution of the maximum of a Gaussian vector or path, by simulation.

Draws are made a chunk at a time and reduced at once to a histogram, so memory does not grow with
their number. A chunk's random stream is keyed by its number and the counts are integers, so the
histogram does not depend on how the chunks are shared between devices.
"""

from typing import NamedTuple

import numpy as np

from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import NUMPY, backend_of
from jaxrd._numerics.types import Array, Floats, Scalar

CHUNK = 4096
_BINS_PER_UNIT = 512
_REACH = 8  # a maximum beyond it has probability below 1e-11, and is counted in the end bin
BINS = 2 * _REACH * _BINS_PER_UNIT


class Process(NamedTuple):
    """Standard normal variables `factor @ noise`, in order along a path and cut into blocks."""

    factor: Array  # (blocks, width, rank), float32
    stops: Array  # the blocks at whose end the running maximum is recorded
    # (blocks, width): the variance of a Brownian bridge from the point before, for a rough path.
    bridge: Array | None = None
    # (blocks, rank, components): makes each block's own noise from one longer vector. A short
    # stretch of a smooth path has a low rank, so two small products replace a large one.
    mixing: Array | None = None


def components(process: Process) -> int:
    """The number of normal variables in one draw."""
    return (process.factor if process.mixing is None else process.mixing).shape[-1]


def paths(process: Process, noise: Array, sides: int) -> Array:
    """The process at every point, shape `(blocks, width, draws)`; its size, for two sides."""
    first = process.factor if process.mixing is None else process.mixing
    path = (first.reshape(-1, len(noise)) @ noise).reshape(*first.shape[:2], -1)
    path = path if process.mixing is None else process.factor @ path
    return abs(path) if sides == 2 else path


def preceding(values: Array) -> Array:
    """The entry before each along the first axis. The first is its own."""
    return backend_of(values).concatenate([values[:1], values[:-1]])


def peaks(process: Process, path: Array, key: tuple[Array, Array, int]) -> Array:
    """Each point, or on a rough path the maximum of a Brownian bridge from the point before."""
    if process.bridge is None:
        return path
    xp = backend_of(path)
    before = preceding(path.reshape(-1, CHUNK)).reshape(path.shape)
    spread = -2 * process.bridge[..., None] * xp.log(1 - xp.uniform(key, path.shape))
    return (before + path + xp.sqrt((path - before) ** 2 + spread)) / 2


def running_maxima(process: Process, seed: Array, chunk: Array, sides: int) -> Array:
    """One chunk of draws of the maximum up to each stop, shape `(stops, CHUNK)`."""
    xp = backend_of(process.factor)
    path = paths(process, xp.normal((seed, chunk, 0), (components(process), CHUNK)), sides)
    return xp.running_maximum(peaks(process, path, (seed, chunk, 1)).max(1), 0)[process.stops]


def count_maxima(
    counts: Array, chunk: Array, wanted: Array, process: Process, seed: Array, sides: int
) -> Array:
    """The histograms `counts` (stops, BINS), with the `wanted` draws of one more chunk."""
    xp = backend_of(process.factor)
    maxima = running_maxima(process, seed, chunk, sides)
    bins = xp.clip((maxima + _REACH) * _BINS_PER_UNIT, 0, BINS - 1).astype(xp.int32)
    return xp.tally(counts, bins, wanted)


def cumulate(counts: Array) -> Floats:
    """The share of draws below each bin edge, along the last axis."""
    below = NUMPY.extend(counts, 1, 0).cumsum(-1)
    return below / below[..., -1:]


def share_below(cumulated: Floats, level: Floats) -> Floats:
    return np.interp((level + _REACH) * _BINS_PER_UNIT, np.arange(BINS + 1.0), cumulated)


def quantile(cumulated: Floats, alpha: Scalar, draws: int) -> tuple[Floats, Floats]:
    """The `1 - alpha` quantile and its Monte Carlo standard error."""
    # The quantile is nearly linear in the log odds, so a wide difference gives a steady slope.
    shares = 1 / (1 + np.multiply.outer(np.exp([0.5, 0.0, -0.5]), alpha / (1 - alpha)))
    above = np.clip(cumulated.searchsorted(shares), 1, BINS)
    overshoot = safe_divide(cumulated[above] - shares, cumulated[above] - cumulated[above - 1])
    low, value, high = (above - overshoot) / _BINS_PER_UNIT - _REACH
    return value, (high - low) / np.sqrt(draws * alpha * (1 - alpha))
