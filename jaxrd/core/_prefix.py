"""Sums of powers of the distance inside any bandwidth, without a pass over the rows.

Rows are cut into blocks. A window is a running sum of whole blocks, accumulated outward from the
cutoff so that a narrow window loses no digits, plus one partial block.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from . import _polynomial as poly
from ._arrays import sums
from ._problem import Sample

# Up to this many comparisons, making all of them at once beats a binary search.
_MOST_DIRECT_COMPARISONS = 1024
_SHORTEST_BLOCK = 16


class Axis(NamedTuple):
    """Powers are taken of `(distance - origin) / unit`.

    Starting each side at its nearest row keeps the moments well conditioned across a donut.
    """

    origin: Array  # (sides,)
    unit: Array

    @classmethod
    def of(cls, sample: Sample) -> "Axis":
        """The pilot and the search share one table of sums, so they must share this too."""
        return cls(sample.nearest[:, 0], sample.reach.max())


def count_below(ascending: Array, limits: Array, *, inclusive: bool) -> Array:
    """For each side, how many of `ascending` (sides, n) lie below each of `limits` (sides, k)."""

    def compare_all(values: Array) -> Array:
        below = values <= limits[..., None] if inclusive else values < limits[..., None]
        return sums(below.astype(jnp.int32))[0]

    sides, n = ascending.shape
    if n <= _MOST_DIRECT_COMPARISONS:
        return compare_all(ascending[:, None])
    length = block_length(n)
    if length < _SHORTEST_BLOCK or limits.shape[1] > _MOST_DIRECT_COMPARISONS:
        side = "right" if inclusive else "left"
        return jax.vmap(lambda a, v: jnp.searchsorted(a, v, side=side))(ascending, limits)
    blocks = ascending.reshape(sides, -1, length)
    block = compare_all(blocks[:, None, :-1, -1])
    return block * length + compare_all(take_rows(blocks, block))


def take_rows(values: Array, index: Array) -> Array:
    """`values[side, index[side]]` for indices known to be in range."""
    dimensions = lax.GatherDimensionNumbers(
        offset_dims=tuple(range(2, values.ndim)),
        collapsed_slice_dims=(1,),
        start_index_map=(1,),
        operand_batching_dims=(0,),
        start_indices_batching_dims=(0,),
    )
    sizes = (1, 1, *values.shape[2:])
    return lax.gather(values, index[..., None], dimensions, sizes, mode="promise_in_bounds")


def block_length(rows: int) -> int:
    """A divisor of `rows` near half its square root, which balances a query's two parts."""
    return min(rows & -rows, 1 << max(2, rows.bit_length() // 2 - 1))


class PowerSums:
    """`Σ factor * position**k` within a bandwidth, for several (factor, highest k) terms.

    A factor is a tuple of (sides, rows) arrays to multiply; the empty one is 1.
    """

    def __init__(
        self,
        distance: Array,
        axis: Axis,
        terms: Sequence[tuple[tuple[Array, ...], int]],
        block: int | None = None,
    ) -> None:
        shape = (distance.shape[0], -1, block or block_length(distance.shape[1]))
        self._axis = axis
        self._distance = distance.reshape(shape)
        self._ends = self._distance[:, :, -1]
        self._degrees = [degree for _, degree in terms]
        self._factors = [[part.reshape(shape) for part in factor] for factor, _ in terms]
        totals = self._sums(self._distance, self._factors, self._distance < jnp.inf, self._degrees)
        earlier = jnp.stack(totals, -1)[:, :-1]
        self._before = jnp.cumsum(jnp.pad(earlier, ((0, 0), (1, 0), (0, 0))), 1)

    def within(self, h: Array, degrees: Sequence[int] | None = None) -> list[list[Array]]:
        """For each term, its sums by power over `distance <= h`. Each has `h`'s shape (sides, k).

        `degrees` lowers the terms' highest powers; -1 skips a term.
        """
        degrees = degrees or self._degrees
        h = jnp.minimum(h, jnp.finfo(h.dtype).max)
        block = jnp.minimum(count_below(self._ends, h, inclusive=True), self._ends.shape[1] - 1)
        distance = take_rows(self._distance, block)
        factors = [[take_rows(part, block) for part in factor] for factor in self._factors]
        partial = iter(self._sums(distance, factors, distance <= h[..., None], degrees))
        before = take_rows(self._before, block)
        firsts = itertools.accumulate((degree + 1 for degree in self._degrees), initial=0)
        return [
            [before[..., first + k] + next(partial) for k in range(degree + 1)]
            for first, degree in zip(firsts, degrees, strict=False)
        ]

    def _sums(
        self, distance: Array, factors: list[list[Array]], inside: Array, degrees: Sequence[int]
    ) -> tuple[Array, ...]:
        position = (distance - self._axis.origin[:, None, None]) * (1 / self._axis.unit)
        position = jnp.where(inside, position, 0)
        terms = []
        for factor, degree in zip(factors, degrees, strict=True):
            first = inside.astype(distance.dtype)
            for part in factor:
                first = first * part
            terms += poly.powers(position, degree, first)[: degree + 1]
        return sums(*terms)
