"""The primitives that formulas need beyond NumPy's functions, in their plain NumPy form.

This is also their definition: `JaxBackend` overrides each with one that gives the same result.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from jaxrd._numerics import products
from jaxrd._numerics.types import Array, Scalar, Tree, Truth, tree_map

State = TypeVar("State")
Result = TypeVar("Result")
Counter = Callable[[Array], Array]

_CACHED_ENTRIES = 1 << 17
_FEW_ROWS, _FEW_LINES, _FEW_LIMITS = 20_000, 8, 2000
_QUICKER_TO_FILL, _SHORT_MASK = 512, 32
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
        if math.prod(shape) > _QUICKER_TO_FILL:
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

    def over_fits(self, function: Callable[..., Result], trees: Tree, axes: Tree) -> Result:
        """`function(*trees)` for each fit, with results stacked along a new last axis.

        `axes` gives each array's axis of fits. An array with one entry there is shared by all.
        """
        sizes: list[int] = []
        tree_map(lambda values, axis: sizes.append(values.shape[axis]), trees, axes)

        def fit(k: int) -> Result:
            own: Any = tree_map(
                lambda v, axis: np.moveaxis(v, axis, 0)[k % v.shape[axis]], trees, axes
            )
            return function(*own)

        return tree_map(lambda *leaves: np.stack(leaves, -1), *map(fit, range(max(sizes))))

    def in_pieces(self, function: Callable[..., Result], axis: int, *trees: Tree) -> Result:
        """`function(*trees)`, if it sums the last axis and treats each place on `axis` separately.

        Its temporaries then stay in the cache, however long that axis, counted from the end, is.
        """
        leaves: list[Array] = []
        tree_map(leaves.append, trees)
        length = max(leaf.shape[axis] for leaf in leaves)
        step = max(1, _CACHED_ENTRIES * length // max(leaf.size for leaf in leaves))
        if step >= length:
            return function(*trees)

        def piece(start: int) -> Result:
            part = (..., slice(start, start + step)) + (slice(None),) * (-1 - axis)
            return function(*tree_map(lambda v: v[part] if v.shape[axis] > 1 else v, trees))

        def joined(*parts: Array) -> Array:
            is_shared = parts[0].shape[axis + 1] < step  # by every place on the axis
            return parts[0] if is_shared else np.concatenate(parts, axis + 1)

        return tree_map(joined, *map(piece, range(0, length, step)))

    # Reductions

    def sums_by_row(self, entries: int) -> bool:
        """Whether a table of running sums of so many entries should keep every one."""
        return entries <= _FEW_ROWS

    def sums(self, *terms: Array) -> tuple[Array, ...]:
        """Each of the terms, which have one shape, summed over its last axis."""
        return tuple([products.row_sums(term) for term in terms])

    def power_sums(
        self, position: Array, inside: Array, terms: Sequence[tuple[Array | None, int]]
    ) -> list[Array]:
        """For each (factor, degree), `Σ factor * position**k` over the last axis: (k, ...).

        Only rows `inside` count, and elsewhere `position` is 0. A factor of `None` is 1.
        """
        return products.power_sums(position, inside, terms)

    def banded_sum(
        self,
        is_near: Callable[[Any], Array],
        values: Array,
        reach: int,
        multipliers: tuple[Array, Array] | None = None,
    ) -> Array:
        """Each entry plus its neighbours along the last axis.

        `is_near(offset)` is 1 for the entries that count the one so many places on, up to `reach`.
        With `multipliers`, it is the first times the entry plus the second times that sum.
        """
        if multipliers and products.fits_are_adjacent(values) and multipliers[0].shape[1] == 1:
            return products.banded_sum(is_near, values, reach, *multipliers)
        length, padded = values.shape[-1], self.extend(values, reach, reach)

        def add_pair(step: Array, total: Array) -> Array:
            for offset in (-1 - step, 1 + step):
                total = total + is_near(offset) * self.rows_from(padded, reach + offset, length)
            return total

        total = self.short_loop(reach, add_pair, values)
        return total if multipliers is None else multipliers[0] * values + multipliers[1] * total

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

    def totals_before(self, totals: Array) -> Callable[[Array], Array]:
        """The function from places (sides, ..., k) to the sums before them in each of the
        (terms, sides, ..., n) `totals`: (terms, sides, ..., k).
        """
        before = products.totals_before(totals)
        if not before.flags.c_contiguous:
            lines: tuple[Any, ...] = (slice(None), *_lines(before.shape[1:-1]))
            return lambda places: before[(*lines, places)]
        flat, starts = before.reshape(len(before), -1), _starts(before.shape[1:])
        return lambda places: flat.take(places + starts, 1)

    def totals_by_segment_before(
        self, terms_of: Callable[..., Sequence[Array]], rows: Tree, segments: Array, size: int
    ) -> Callable[[Array], Sequence[Array]]:
        """Like `totals_before`, with the rows of each block summed by segment: (..., k, size).

        The terms are `terms_of(rows)`. Like `segments`, those arrays are (sides, ..., n, rows).
        """
        *leading, blocks, _ = segments.shape
        step, table = max(1, _CACHED_ENTRIES * blocks // segments.size), None
        for start in range(0, blocks, step):
            part = operator.itemgetter(np.s_[..., start : start + step, :])
            totals = self.segment_sum(
                np.array(terms_of(tree_map(part, rows))), part(segments), size
            )
            table = np.zeros((len(totals), *leading, blocks + 1, size)) if table is None else table
            part(table[..., 1:, :])[...] = totals
        assert table is not None
        for block in range(1, blocks):
            table[..., block + 1, :] += table[..., block, :]
        return lambda places: [self.take_rows(term, places) for term in table]

    def running_maximum(self, values: Array, axis: int) -> Array:
        return np.maximum.accumulate(values, axis)

    def segment_sum(self, values: Array, segments: Array, size: int) -> Array:
        """The sums over the last axis by segment: (..., size). Segments past `size` are dropped.

        `segments` broadcasts to the last axes of `values`.
        """
        segments = np.broadcast_to(segments, values.shape[-segments.ndim :])
        leading = segments.shape[:-1]
        places = np.minimum(segments, size)
        places = (places + (size + 1) * np.arange(math.prod(leading)).reshape(*leading, 1)).ravel()
        length = (size + 1) * math.prod(leading)
        totals = [np.bincount(places, row, length) for row in values.reshape(-1, len(places))]
        return np.array(totals).reshape(*values.shape[:-1], size + 1)[..., :size]

    def distinct(self, ascending: Array, ties: Array, size: int) -> Array:
        """The value of each of the first `size` ties, as (..., size), and then infinity."""
        values = np.full((*ascending.shape[:-1], size + 1), np.inf)
        values.ravel()[np.minimum(ties, size) + _starts(values.shape)] = ascending
        return values[..., :size]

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

    def between(self, first: Array, stop: Array, length: int) -> Array:
        """1 from `first` up to `stop`, which are (..., 1), and else 0: (..., length)."""
        if length <= _SHORT_MASK:
            return _masks(length).take(first[..., 0] * (length + 1) + stop[..., 0], 0)
        below = np.tri(length + 1, length, -1)
        return below.take(stop[..., 0], 0) - below.take(first[..., 0], 0)

    def span(self, matters: Array) -> slice:
        """Places on the last axis that hold every entry which `matters`, and maybe others."""
        places = np.flatnonzero(matters.reshape(-1, matters.shape[-1]).any(0))
        return slice(places[0], places[-1] + 1) if len(places) else slice(None)

    def rows_from(self, values: Array, start: Array | int, size: int) -> Array:
        """`size` entries of the last axis, which must all exist."""
        return values[..., start : start + size]

    def take_rows(self, values: Array, index: Array) -> Array:
        """`values[side, ..., index[side, ...]]`, for indices (sides, ..., k) that are in range.

        The axes before `k` broadcast, and `values` may have further axes after the one indexed.
        """
        shape = values.shape[: index.ndim]
        if not values.flags.c_contiguous:
            return values[(*_lines(shape[:-1]), index)]
        return values.reshape(-1, *values.shape[index.ndim :]).take(index + _starts(shape), 0)

    def extend(self, values: Array, before: int, after: int, fill: float = 0) -> Array:
        """`values` with entries added at both ends of the last axis."""
        length = values.shape[-1]
        longer = np.full((*values.shape[:-1], before + length + after), fill, values.dtype)
        longer[..., before : before + length] = values
        return longer

    def counter(self, ascending: Array, *, inclusive: bool) -> Counter:
        """The function from limits (..., k) to how many of `ascending` (..., n) lie below.

        The leading axes broadcast, but one that `ascending` lacks must come after those it has.
        """
        leading = ascending.shape[:-1]
        lines = math.prod(leading)
        count = self._counter(ascending.reshape(lines, ascending.shape[-1]), inclusive)

        def of_any_shape(limits: Array) -> Array:
            if limits.shape[:-1] == leading == (lines,):
                return count(limits)
            shape = (*map(max, leading, limits.shape), limits.shape[-1])
            limits = limits if limits.shape == shape else self.broadcast_to(limits, shape)
            return count(limits.reshape(lines, -1)).reshape(shape)

        return of_any_shape

    def _counter(self, ascending: Array, inclusive: bool) -> Counter:
        """The same for two axes."""
        lines, end = np.ascontiguousarray(ascending), "right" if inclusive else "left"
        below, starts = operator.le if inclusive else operator.lt, _starts(lines.shape)

        def count(limits: Array) -> Array:
            """A bisection that, unlike `searchsorted`, has no branch to mispredict."""
            if not lines.size or (len(lines) <= _FEW_LINES and limits.size < _FEW_LIMITS):
                return np.array([line.searchsorted(limits[k], end) for k, line in enumerate(lines)])
            flat, at, size = lines.ravel(), starts + np.zeros(limits.shape, int), lines.shape[1]
            while size > 1:
                at += below(flat[size // 2 - 1 :].take(at), limits) * (size // 2)
                size -= size // 2
            return at + below(flat.take(at), limits) - starts

        return count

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


@functools.lru_cache(64)
def _starts(shape: tuple[int, ...]) -> Array:
    """Where each line along the last axis starts in the flat array: (..., 1)."""
    return shape[-1] * np.arange(math.prod(shape[:-1])).reshape(*shape[:-1], 1)


@functools.cache
def _masks(length: int) -> Array:
    """Every result of `between`."""
    below = np.tri(length + 1, length, -1)
    return (below - below[:, None]).reshape(-1, length)


def _lines(leading: tuple[int, ...]) -> Sequence[Array]:
    return [index[..., None] for index in np.indices(leading, sparse=True)]


def _unless_nan(decompose: Callable[[Array], Sequence[Array]], matrix: Array) -> Sequence[Array]:
    if np.isfinite(matrix).all():
        return decompose(matrix)
    return [np.nan * part for part in decompose(np.zeros_like(matrix))]


def _generator(key: Sequence[Array | int]) -> "np.random.Generator":
    seed, *stream = map(int, key)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))
