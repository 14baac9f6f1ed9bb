"""Sums of powers of the distance inside any bandwidth, without a pass over the rows.

Rows are cut into blocks. A window is a running sum of whole blocks, accumulated outward from the
cutoff so that a narrow window loses no digits, plus one partial block.
"""

import functools
import itertools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrd._methods.local.problem import Sample
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arrays import sums

# Comparing a limit with every value, or with every block's end and then within one block, beats a
# binary search unless there are very many limits.
_FEW_VALUES, _FEW_COMPARISONS, _MOST_LIMITS = 64, 4096, 1024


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

    def powers(
        self, distance: Array, inside: Array, factor: Sequence[Array], degree: int
    ) -> list[Array]:
        """`factor * position**k` up to `degree` for (sides, blocks, rows), and 0 outside."""
        position = (distance - self.origin[:, None, None]) * (1 / self.unit)
        first = functools.reduce(operator.mul, factor, inside.astype(distance.dtype))
        return poly.powers(jnp.where(inside, position, 0), degree, first)


class Counter:
    """Counts the values below limits. Built outside a loop, its index is laid out only once."""

    def __init__(self, ascending: Array) -> None:
        sides, n = ascending.shape
        self._ascending = ascending
        if n > _FEW_VALUES:
            length = 1 << ((n.bit_length() - 1) // 2)
            padded = jnp.pad(ascending, ((0, 0), (0, -n % length)), constant_values=jnp.inf)
            self._blocks = padded.reshape(sides, -1, length)
            self._ends = ascending[:, None, length - 1 : n - 1 : length]

    def below(self, limits: Array, *, inclusive: bool) -> Array:
        def compare_all(values: Array) -> Array:
            below = values <= limits[..., None] if inclusive else values < limits[..., None]
            return sums(below.astype(jnp.int32))[0]

        n = self._ascending.shape[1]
        if n <= _FEW_VALUES or n * limits.shape[1] <= _FEW_COMPARISONS:
            return compare_all(self._ascending[:, None])
        if limits.shape[1] > _MOST_LIMITS:
            side = "right" if inclusive else "left"
            return jax.vmap(lambda a, v: jnp.searchsorted(a, v, side=side))(self._ascending, limits)
        block = compare_all(self._ends)
        within = compare_all(take_rows(self._blocks, block))
        return jnp.minimum(block * self._blocks.shape[2] + within, n)


def count_below(ascending: Array, limits: Array, *, inclusive: bool) -> Array:
    """For each side, how many of `ascending` (sides, n) lie below each of `limits` (sides, k)."""
    return Counter(ascending).below(limits, inclusive=inclusive)


class Blocks:
    """Rows cut into blocks of one length, and the block in which a bandwidth ends."""

    def __init__(self, distance: Array, length: int) -> None:
        self._shape = (len(distance), distance.shape[1] // length, length)
        self.distance = self.cut(distance)
        self._ends = Counter(self.distance[:, :, -1])

    def cut(self, values: Array) -> Array:
        return values.reshape(self._shape)

    def last_within(self, h: Array) -> Array:
        return jnp.minimum(self._ends.below(h, inclusive=True), self._shape[1] - 1)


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
        few_queries: bool = False,
    ) -> None:
        self._axis = axis
        self._blocks = blocks = Blocks(distance, block or block_length(distance.shape[1]))
        self._degrees = [degree for _, degree in terms]
        self._factors = [[blocks.cut(part) for part in factor] for factor, _ in terms]
        present = blocks.distance < jnp.inf
        totals = self._sums(blocks.distance, self._factors, present, self._degrees)
        self._totals, self._before = totals, None
        if not few_queries:  # which add up the earlier blocks in less time than a running sum takes
            earlier = jnp.stack(totals, -1)[:, :-1]
            self._before = jnp.cumsum(jnp.pad(earlier, ((0, 0), (1, 0), (0, 0))), 1)

    def within(self, h: Array, degrees: Sequence[int] | None = None) -> list[list[Array]]:
        """For each term, its sums by power over `distance <= h`. Each has `h`'s shape (sides, k).

        `degrees` lowers the terms' highest powers, and skips the terms that it does not reach.
        """
        degrees = degrees or self._degrees
        h = jnp.minimum(h, jnp.finfo(h.dtype).max)
        block = self._blocks.last_within(h)
        distance = take_rows(self._blocks.distance, block)
        factors = [
            [take_rows(part, block) for part in factor] for factor in self._factors[: len(degrees)]
        ]
        partial = self._sums(distance, factors, distance <= h[..., None], degrees)
        firsts = itertools.accumulate((degree + 1 for degree in self._degrees), initial=0)
        wanted = [
            first + k for first, d in zip(firsts, degrees, strict=False) for k in range(d + 1)
        ]
        whole = iter(map(operator.add, self._earlier(block, wanted), partial))
        return [[next(whole) for _ in range(degree + 1)] for degree in degrees]

    def overall(self) -> list[list[Array]]:
        """The same over all rows, each (sides, 1)."""
        totals = iter(sums(*(total[:, None] for total in self._totals)))
        return [[next(totals) for _ in range(degree + 1)] for degree in self._degrees]

    def _earlier(self, block: Array, wanted: list[int]) -> Sequence[Array]:
        if self._before is not None:
            before = take_rows(self._before, block)
            return [before[..., k] for k in wanted]
        index = jnp.arange(self._totals[0].shape[1], dtype=block.dtype)[None, None]
        return sums(
            *(jnp.where(index < block[..., None], self._totals[k][:, None], 0) for k in wanted)
        )

    def _sums(
        self, distance: Array, factors: list[list[Array]], inside: Array, degrees: Sequence[int]
    ) -> tuple[Array, ...]:
        pairs = zip(factors, degrees, strict=True)
        return sums(
            *(term for pair in pairs for term in self._axis.powers(distance, inside, *pair))
        )
