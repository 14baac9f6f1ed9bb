"""NumPy's sums over rows, as matrix products wherever those are quicker.

A batch of outcomes is usually a matrix with a row for each observation. It stays in that order in
memory, whatever the order of its axes, so that a block of its rows is one small product.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxrd._numerics.types import Array

_LARGEST_PRODUCT = 1 << 18  # larger ones, and longer dot products, wake threads
_SHORTEST_DOT = 64
_ONES = np.ones(8192)
_STRETCH, _BAND_STRETCH = 16, 12
_TRIANGLE = np.tri(_STRETCH).T.copy()


def fits_are_adjacent(values: Array) -> bool:
    """Whether memory runs along the axis before the last."""
    is_batch = isinstance(values, np.ndarray) and values.ndim > 2 and min(values.shape[-2:]) > 1
    return is_batch and values.strides[-2] == values.itemsize


def row_sums(values: Array) -> Array:
    length = values.shape[-1]
    if length == 1:
        return values[..., 0]
    if length > len(_ONES) or values.dtype != _ONES.dtype:
        return np.add.reduce(values, -1)
    if length >= _SHORTEST_DOT and values.strides[-1] == values.itemsize:
        return np.vecdot(values, _ONES[:length])
    if values.ndim > 2 and values.flags.c_contiguous and length:  # as few products as will do
        matrices = math.prod(values.shape[:-2]) if values.size > _LARGEST_PRODUCT else 1
        matrices = math.gcd(matrices, math.prod(values.shape[:2]))
        return (values.reshape(matrices, -1, length) @ _ONES[:length]).reshape(values.shape[:-1])
    return values @ _ONES[:length]


def power_sums(
    position: Array, inside: Array, terms: Sequence[tuple[Array | None, int]]
) -> list[Array]:
    highest = max(degree for _, degree in terms)
    powers = np.empty((highest + 1, *position.shape))
    powers[0], powers[1:2] = inside, position
    done = 1
    while done < highest:  # each product doubles the powers that are known
        new = min(done, highest - done)
        np.multiply(powers[1 : new + 1], powers[done], out=powers[done + 1 : done + new + 1])
        done += new
    return [_against(powers[: degree + 1], factor) for factor, degree in terms]


def _against(powers: Array, factor: Array | None) -> Array:
    if factor is None:
        return row_sums(powers)
    if factor.ndim == 4 and factor.shape[1] > powers.shape[2]:  # (sides, fits, blocks, rows)
        product = powers[:, :, 0].transpose(1, 2, 0, 3) @ factor.transpose(0, 2, 3, 1)
        return product.transpose(2, 0, 3, 1)
    if factor.shape[-1] >= _SHORTEST_DOT:
        return np.vecdot(powers, factor)
    return row_sums(powers * factor)


def totals_before(values: Array) -> Array:
    """The sum of the entries before each place of the last axis, and then of all."""
    *leading, length = values.shape
    before = np.empty_like(values, shape=(*leading, length + 1))
    before[..., 0] = 0
    if fits_are_adjacent(values):
        for place in range(length):
            np.add(before[..., place], values[..., place], out=before[..., place + 1])
    elif length % _STRETCH or length < _STRETCH**2:
        np.add.accumulate(values, -1, out=before[..., 1:])
    else:  # `accumulate` waits for each sum before it starts the next
        stretches = values.reshape(*leading, -1, _STRETCH).copy()
        stretches[..., 1:, 0] += np.add.accumulate(row_sums(stretches[..., :-1, :]), -1)
        np.matmul(stretches, _TRIANGLE, out=before[..., 1:].reshape(stretches.shape))
    return before


def banded_sum(
    is_near: Callable[[int], Array], values: Array, reach: int, own: Array, others: Array
) -> Array:
    """For (sides, fits, rows) `values`, with neighbours and multipliers that all the fits share."""
    sides, fits, rows = values.shape
    band = np.stack([is_near(offset) * others for offset in range(-reach, reach + 1)], -1)[:, 0]
    band[..., reach] = (own + others)[:, 0]
    # A stretch of rows is one small matrix times those rows and their `reach` on either side.
    length, by_row = _BAND_STRETCH, values.swapaxes(1, 2)
    row, span = np.arange(rows)[:, None], min(length + 2 * reach, rows)
    first = np.clip(row // length * length - reach, 0, rows - span)
    matrices = np.zeros((sides, rows, span + 2 * reach))
    matrices[:, row, row - first + np.arange(2 * reach + 1)] = band
    matrices, result = matrices[..., reach:-reach], np.empty((sides, rows, fits))
    for start in range(0, rows, length):
        part, low = np.s_[:, start : start + length], first[start, 0]
        np.matmul(matrices[part], by_row[:, low : low + span], out=result[part])
    return result.swapaxes(1, 2)
