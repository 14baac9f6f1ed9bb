"""Array lengths rounded up to a few sizes, so that a new sample size rarely compiles."""

import math

import numpy as np
from numpy.typing import DTypeLike

from jaxrd._numerics.types import Array

# JAX reads a NumPy array in place on a CPU only if it starts on this boundary.
_ALIGNMENT = 64


def bucket(size: int, smallest: int = 1024, per_doubling: int = 2) -> int:
    """The padded length for `size`: one of `per_doubling` even steps between powers of two."""
    if size <= smallest:
        return smallest
    step = max(1, (1 << (int(size) - 1).bit_length()) // (2 * per_doubling))
    return -(-int(size) // step) * step


def balanced_block(rows: int) -> int:
    """A divisor of `rows` near half its square root."""
    return min(rows & -rows, 1 << max(2, rows.bit_length() // 2 - 1))


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """`np.empty`, aligned so that handing it to JAX copies nothing."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -raw.__array_interface__["data"][0] % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def keep_freed_memory() -> None:
    """Let arrays of up to 32 MB reuse memory. Fresh pages cost more than the arithmetic on them.

    The GNU allocator hands back to the system whatever is larger than the largest block that it
    has yet freed. This one is never touched, so it costs nothing, there or anywhere else.
    """
    np.empty(31 << 20, np.uint8)


def pad(values: Array, length: int, fill: float = 0) -> Array:
    """A copy of `values` whose last axis is filled up to `length`."""
    padded = empty((*values.shape[:-1], length), values.dtype)
    padded[..., : values.shape[-1]] = values
    padded[..., values.shape[-1] :] = fill
    return padded
