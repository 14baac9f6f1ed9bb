"""The distribution of the maximum of a Gaussian vector or path, by simulation.

Draws are made a chunk at a time and reduced at once to a histogram, so memory does not grow with
their number. A chunk's random stream is keyed by its number and the counts are integers, so the
histogram does not depend on how the chunks are shared between devices.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jaxrd._numerics.arrays import einsum, safe_divide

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


def chunk_key(seed: Array, chunk: Array, stream: int = 0) -> Array:
    """The key of one of a chunk's independent streams.

    This generator is twice as fast on a CPU as the default one. So is Philox, but that fails under
    `shard_map`. The words of the key are set directly: a chain of `fold_in` and `split` can fuse
    into a kernel that takes minutes.
    """
    words = jnp.array([seed >> 32, seed, chunk, stream]).astype(jnp.uint32)
    return jax.random.wrap_key_data(words, impl="threefry4x32")


def components(process: Process) -> int:
    """The number of normal variables in one draw."""
    return (process.factor if process.mixing is None else process.mixing).shape[-1]


def draw_noise(key: Array, count: int) -> Array:
    return jax.random.normal(key, (count, CHUNK), jnp.float32)


def paths(process: Process, noise: Array) -> Array:
    """The process at every point, shape `(blocks, width, draws)`."""
    if process.mixing is None:
        return einsum("bwr,rd->bwd", process.factor, noise)
    return einsum("bwr,brd->bwd", process.factor, einsum("brc,cd->brd", process.mixing, noise))


def _bridge_peaks(path: Array, variance: Array, key: Array) -> Array:
    """The exact maximum of a Brownian bridge between each point and the one before."""
    before = jnp.concatenate([path[:1], path[:-1]])
    exponential = -jnp.log(1 - jax.random.uniform(key, path.shape, jnp.float32))
    return (before + path + jnp.sqrt((path - before) ** 2 + 2 * variance * exponential)) / 2


def running_maxima(process: Process, seed: Array, chunk: Array, sides: int) -> Array:
    """One chunk of draws of the maximum up to each stop, shape `(stops, CHUNK)`."""
    path = paths(process, draw_noise(chunk_key(seed, chunk), components(process)))
    if sides == 2:
        path = jnp.abs(path)
    if process.bridge is not None:
        variance, key = process.bridge.reshape(-1, 1), chunk_key(seed, chunk, stream=1)
        path = _bridge_peaks(path.reshape(-1, CHUNK), variance, key).reshape(path.shape)
    return lax.cummax(path.max(1))[process.stops]


def count_maxima(
    process: Process, seed: Array, first_chunk: Array, draws: Array, *, sides: int, mesh: Mesh
) -> Array:
    """The histograms, shape `(stops, BINS)`, of fewer than 2**31 `draws` from `first_chunk` on."""
    (axis,) = mesh.axis_names

    def on_device(process: Process, seed: Array, first_chunk: Array, draws: Array) -> Array:
        device = lax.axis_index(axis)
        rows = jnp.arange(len(process.stops))[:, None]

        def add_chunk(turn: Array, counts: Array) -> Array:
            chunk = turn * mesh.size + device
            maxima = running_maxima(process, seed, first_chunk + chunk, sides)
            bins = jnp.clip((maxima + _REACH) * _BINS_PER_UNIT, 0, BINS - 1).astype(jnp.int32)
            wanted = chunk * CHUNK + jnp.arange(CHUNK) < draws
            return counts.at[rows, bins].add(wanted[None].astype(jnp.int32))

        turns = (-(-draws // CHUNK) - device + mesh.size - 1) // mesh.size
        empty = jnp.zeros((len(process.stops), BINS), jnp.int32)
        return lax.psum(lax.fori_loop(0, turns, add_chunk, empty), axis)

    everywhere = PartitionSpec()
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=everywhere, out_specs=everywhere, check_vma=False
    )(process, seed, first_chunk, draws)


def cumulate(counts: Array) -> Array:
    """The share of draws below each bin edge, along the last axis."""
    below = jnp.cumsum(counts, -1)
    return jnp.concatenate([jnp.zeros_like(below[..., :1]), below], -1) / below[..., -1:]


def share_below(cumulated: Array, level: Array) -> Array:
    return jnp.interp((level + _REACH) * _BINS_PER_UNIT, jnp.arange(BINS + 1.0), cumulated)


def quantile(cumulated: Array, alpha: Array, draws: Array) -> tuple[Array, Array]:
    """The `1 - alpha` quantile and its Monte Carlo standard error."""
    # The quantile is nearly linear in the log odds, so a wide difference gives a steady slope.
    shares = jax.nn.sigmoid(jnp.log((1 - alpha) / alpha) + jnp.array([-0.5, 0.0, 0.5]))
    above = jnp.clip(jnp.searchsorted(cumulated, shares), 1, BINS)
    overshoot = safe_divide(cumulated[above] - shares, cumulated[above] - cumulated[above - 1])
    low, value, high = (above - overshoot) / _BINS_PER_UNIT - _REACH
    return value, (high - low) / jnp.sqrt(draws * alpha * (1 - alpha))
