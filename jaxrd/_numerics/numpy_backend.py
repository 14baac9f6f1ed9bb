"""The primitives that formulas need beyond NumPy's functions, in their plain NumPy form.

This is also their definition: `JaxBackend` overrides each with one that gives the same result.
"""

import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from jaxrd._numerics.types import Array, Scalar, Tree, Truth, tree_map

State = TypeVar("State")
Result = TypeVar("Result")
Counter = Callable[[Array], Array]

_CACHED_ENTRIES = 1 << 15
_FEW_ROWS = 10_000
_LONGEST_PRODUCT = 512  # a product with ones sums short rows quickest; long ones wake threads
# Up to this many values, a Python loop takes less time than importing SciPy's functions.
_FEW_SPECIAL_VALUES = 4096


class NumpyBackend:
    def __init__(self, library: ModuleType) -> None:
        functions = vars(library).items()
        vars(self).update({k: v for k, v in functions if not hasattr(type(self), k)})

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    # NumPy's own forms of these cost several times a small array's arithmetic.

    def clip(self, values: Scalar, lowest: Scalar, highest: Scalar) -> Array:
        return self.minimum(self.maximum(values, lowest), highest)

    def broadcast_to(self, values: Scalar, shape: tuple[int, ...]) -> Array:
        if math.prod(shape) > _LONGEST_PRODUCT:
            return np.broadcast_to(values, shape)
        return np.full(shape, values)

    def stack(self, arrays: Sequence[Array], axis: int = 0) -> Array:
        return np.stack(arrays, axis) if axis else np.array(arrays)

    # Loops

    def fori_loop(
        self, start: int, stop: Array | int, step: Callable[[Any, State], State], state: State
    ) -> State:
        for index in range(start, stop):
            state = step(index, state)
        return state

    def short_loop(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        """`fori_loop` from 0, for steps that are cheap enough to merge if there are few."""
        return self.fori_loop(0, count, step, state)

    def while_loop(
        self, goes_on: Callable[[State], Truth], step: Callable[[State], State], state: State
    ) -> State:
        while goes_on(state):
            state = step(state)
        return state

    def scan(
        self, step: Callable[[State, Array], tuple[State, Result]], state: State, items: Array
    ) -> tuple[State, Result]:
        results = []
        for item in items:
            state, result = step(state, item)
            results.append(result)
        return state, tree_map(lambda *leaves: np.array(leaves), *results)

    def map(self, function: Callable[..., Result], *arrays: Array) -> Result:
        """`function` of each entry along the first axis, one at a time, with results stacked."""
        return tree_map(lambda *leaves: np.array(leaves), *map(function, *arrays))

    def vmap(self, function: Callable[..., Result], *arrays: Array) -> Result:
        """Like `map`, for entries that are small enough to take all at once."""
        return self.map(function, *arrays)

    def switch(self, index: Truth | int, *branches: Callable[[], Result]) -> Result:
        return branches[int(index)]()

    def in_pieces(self, function: Callable[..., Result], first: Array, *others: Tree) -> Result:
        """`function(first, *others)`, if it treats each place on their second axis separately.

        Its temporaries then stay in the cache, however long that axis is.
        """
        step = max(1, _CACHED_ENTRIES * first.shape[1] // first.size)
        if step >= first.shape[1]:
            return function(first, *others)

        def piece(start: int) -> Result:
            return function(*tree_map(lambda v: v[:, start : start + step], (first, *others)))

        pieces = map(piece, range(0, first.shape[1], step))
        return tree_map(lambda *leaves: np.concatenate(leaves, 1), *pieces)

    # Reductions

    def sums_by_row(self, rows: int) -> bool:
        """Whether a table of running sums that is read often should have an entry for every row."""
        return rows <= _FEW_ROWS

    def sums(self, *terms: Array) -> tuple[Array, ...]:
        """Each of the terms, which have one shape, summed over its last axis."""
        length = terms[0].shape[-1]
        if length == 1:
            return tuple([term[..., 0] for term in terms])
        if length > _LONGEST_PRODUCT:
            return tuple([np.add.reduce(term, -1) for term in terms])
        ones = np.ones(length, terms[0].dtype)
        return tuple([term @ ones for term in terms])

    def einsum(self, subscripts: str, *operands: Array) -> Array:
        """At full precision."""
        is_large = len(operands) == 2 and min(operands[0].size, operands[1].size) > 1024
        return np.einsum(subscripts, *operands, optimize=is_large)

    def largest_magnitude(self, values: Array) -> Array:
        """`max(abs(values))` along the last axis, without a derivative."""
        return np.abs(values).max(-1)

    def smallest_at(self, values: Array, labels: Array | None = None) -> Array:
        """The label of the smallest value along the last axis; the lowest label if several tie.

        Labels are integers, by default the positions. No value may be NaN.
        """
        if labels is None:
            return values.argmin(-1)
        is_smallest = values == values.min(-1, keepdims=True)
        return np.where(is_smallest, labels, 2**31 - 1).min(-1)

    def running_total(self, values: Array, axis: int = -1, *, reverse: bool = False) -> Array:
        return np.flip(np.flip(values, axis).cumsum(axis), axis) if reverse else values.cumsum(axis)

    def totals_before(self, totals: Sequence[Array]) -> Callable[[Array], Sequence[Array]]:
        """The function from places (sides, k) to the sum before them of each (sides, n) array."""
        before = np.zeros((len(totals), len(totals[0]), totals[0].shape[1] + 1))
        for total, running in zip(totals, before, strict=True):
            np.add.accumulate(total, -1, out=running[:, 1:])
        flat, starts = (
            before.reshape(len(before), -1),
            np.arange(0, before[0].size, before.shape[2])[:, None],
        )
        return lambda places: list(flat.take(places + starts, 1))

    def totals_by_segment_before(
        self, terms: Sequence[Array], segments: Array, size: int
    ) -> Callable[[Array], Sequence[Array]]:
        """The same for (sides, n, rows) arrays, with rows summed by segment: (sides, k, size)."""
        totals = [self.segment_sum(term, segments, size) for term in terms]
        before = [np.concatenate([0 * t[:, :1], t[:, :-1]], 1).cumsum(1) for t in totals]
        return lambda places: [self.take_rows(table, places) for table in before]

    def running_maximum(self, values: Array, axis: int) -> Array:
        return np.maximum.accumulate(values, axis)

    def segment_sum(self, values: Array, segments: Array, size: int) -> Array:
        """The sums over the last axis by segment: (..., size). Segments past `size` are dropped.

        `segments` has the shape of the last axes of `values`.
        """
        leading = segments.shape[:-1]
        places = np.minimum(segments, size)
        places = (places + (size + 1) * np.arange(math.prod(leading)).reshape(*leading, 1)).ravel()
        length = (size + 1) * math.prod(leading)
        totals = [np.bincount(places, row, length) for row in values.reshape(-1, len(places))]
        return np.array(totals).reshape(*values.shape[:-1], size + 1)[..., :size]

    def distinct(self, ascending: Array, ties: Array, size: int) -> Array:
        """The value of each of the first `size` ties, as (sides, size), and then infinity."""
        values = np.full((len(ascending), size + 1), np.inf)
        values[np.arange(len(values))[:, None], np.minimum(ties, size)] = ascending
        return values[:, :size]

    # Indexing

    def set_at(self, array: Array, index: Any, value: Scalar) -> Array:
        """A copy of `array` with `value` at `index`."""
        changed = array.copy()
        changed[index] = value
        return changed

    def tally(self, counts: Array, bins: Array, wanted: Array) -> Array:
        """`counts` (rows, size), plus one at each of `bins` (rows, k) whose column is `wanted`."""
        places = bins[:, wanted] + counts.shape[1] * np.arange(len(counts))[:, None]
        return counts + np.bincount(places.ravel(), minlength=counts.size).reshape(counts.shape)

    def rows_from(self, values: Array, start: Array | int, size: int) -> Array:
        """`size` entries of the last axis, which must all exist."""
        return values[..., start : start + size]

    def take_rows(self, values: Array, index: Array) -> Array:
        """`values[side, index[side]]`, for indices (sides, k) that are in range."""
        return values[np.arange(len(values))[:, None], index]

    def extend(self, values: Array, before: int, after: int, fill: float = 0) -> Array:
        """`values` with entries added at both ends of the last axis."""
        length = values.shape[-1]
        longer = np.full((*values.shape[:-1], before + length + after), fill, values.dtype)
        longer[..., before : before + length] = values
        return longer

    def counter(self, ascending: Array, *, inclusive: bool) -> Counter:
        """The function from limits (sides, k) to how many of `ascending` (sides, n) lie below."""
        sides, end = np.ascontiguousarray(ascending), "right" if inclusive else "left"
        return lambda limits: np.array(
            [row.searchsorted(limits[k], end) for k, row in enumerate(sides)]
        )

    # Derivatives and compilation, which mean nothing here

    def stop_gradient(self, tree: Tree) -> Tree:
        return tree

    def as_root(self, root: Array, residual: Callable[..., Array], *problem: object) -> Array:
        """`root`, with the derivatives that keep each entry of `residual(root, *problem)` at 0."""
        return root

    def shared(self, value: Array) -> Array:
        """`value`, computed once however many fits of a batch use it."""
        return value

    # Special functions, linear algebra and random numbers

    def erfc(self, values: Scalar) -> Array:
        values = np.asarray(values)
        if values.size > _FEW_SPECIAL_VALUES:
            from scipy.special import erfc

            return erfc(values)
        return np.array(list(map(math.erfc, values.ravel().tolist()))).reshape(values.shape)

    def cholesky(self, matrix: Array) -> Array:
        """Like the two decompositions below, it is NaN where it fails."""
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return np.full_like(matrix, np.nan)

    def eigh(self, matrix: Array) -> Sequence[Array]:
        return _unless_nan(np.linalg.eigh, matrix)

    def svd(self, matrix: Array) -> Sequence[Array]:
        return _unless_nan(lambda finite: np.linalg.svd(finite, full_matrices=False), matrix)

    def normal(self, key: Sequence[Array | int], shape: tuple[int, ...]) -> Array:
        """Float32 draws from the stream that a key of (seed, chunk, stream) names."""
        return _generator(key).standard_normal(shape, np.float32)

    def uniform(self, key: Sequence[Array | int], shape: tuple[int, ...]) -> Array:
        return _generator(key).random(shape, np.float32)


def _unless_nan(decompose: Callable[[Array], Sequence[Array]], matrix: Array) -> Sequence[Array]:
    if np.isfinite(matrix).all():
        return decompose(matrix)
    return [np.nan * part for part in decompose(np.zeros_like(matrix))]


def _generator(key: Sequence[Array | int]) -> "np.random.Generator":
    seed, *stream = map(int, key)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))
