"""The primitives of `NumpyBackend` on JAX. Whatever bends code to XLA is here, and only here."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrd._numerics.numpy_backend import Counter, NumpyBackend, Result, State
from jaxrd._numerics.promotion import usual_promotion
from jaxrd._numerics.types import Tree, tree_map

Array: TypeAlias = Any  # JAX's, where the interface names NumPy's

_LONGEST_UNROLLED_LOOP = 6
_FEW_PLACES = 2
_MOST_JOINT_ON_GPU = 5  # more sums in one reduction can outgrow its shared memory
# Comparing a limit with every value, or with every block's end and then within one block, beats a
# binary search unless there are very many limits.
_FEW_VALUES, _FEW_COMPARISONS, _MOST_LIMITS = 64, 4096, 1024


class JaxBackend(NumpyBackend):
    def broadcast_to(self, values: Array, shape: tuple[int, ...]) -> Array:
        return jnp.broadcast_to(values, shape)

    def stack(self, arrays: Sequence[Array], axis: int = 0) -> Array:
        return jnp.stack(arrays, axis)

    def fori_loop(
        self, start: int, stop: Array, step: Callable[[Any, State], State], state: State
    ) -> State:
        return lax.fori_loop(start, stop, step, state)

    def short_loop(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        if count > _LONGEST_UNROLLED_LOOP:
            return lax.fori_loop(0, count, step, state)
        return super().fori_loop(0, count, step, state)

    def while_loop(
        self, goes_on: Callable[[State], Array], step: Callable[[State], State], state: State
    ) -> State:
        return lax.while_loop(goes_on, step, state)

    def scan(
        self, step: Callable[[State, Array], tuple[State, Result]], state: State, items: Array
    ) -> tuple[State, Result]:
        return lax.scan(step, state, items)

    def map(self, function: Callable[..., Result], *arrays: Array) -> Result:
        return lax.map(lambda entries: function(*entries), arrays)

    def vmap(self, function: Callable[..., Result], *arrays: Array) -> Result:
        return jax.vmap(function)(*arrays)

    def switch(self, index: Array, *branches: Callable[[], Result]) -> Result:
        return lax.switch(jnp.asarray(index, jnp.int32), branches)

    def over_fits(self, function: Callable[..., Result], trees: Tree, axes: Tree) -> Result:
        own: Any = tree_map(
            lambda v, axis: v if v.shape[axis] > 1 else v.squeeze(axis), trees, axes
        )
        mapped: Any = tree_map(lambda v, axis: axis if v.shape[axis] > 1 else None, trees, axes)
        if not jax.tree.leaves(mapped):
            return tree_map(lambda values: values[..., None], function(*own))
        return jax.vmap(function, mapped, -1)(*own)

    def in_pieces(self, function: Callable[..., Result], axis: int, *trees: Tree) -> Result:
        """XLA fuses the temporaries away."""
        return function(*trees)

    def sums_by_row(self, entries: int) -> bool:
        return False

    def sums(self, *terms: Array) -> tuple[Array, ...]:
        """On a CPU one joint reduction is several times faster than separate ones, to run and to
        compile, because XLA fuses the terms into it and never writes them to memory.
        """
        if len(terms) == 1:
            # XLA fuses nothing into a lone reduction. A twin prevents that, and LLVM then drops it.
            first, twin = _joint_sums(terms[0], terms[0])
            return (lax.select(first == twin, first, twin),)
        return _joint_sums(*terms)

    def power_sums(
        self, position: Array, inside: Array, terms: Sequence[tuple[Array | None, int]]
    ) -> list[Array]:
        """A factor with more fits than the positions meets them in a matrix product."""
        powers = [inside.astype(position.dtype)]
        for _ in range(max(degree for _, degree in terms)):
            powers.append(powers[-1] * position)
        is_wider = [factor is not None and factor.size > position.size for factor, _ in terms]
        products = [
            power if factor is None else power * factor
            for (factor, degree), wider in zip(terms, is_wider, strict=True)
            for power in powers[: 0 if wider else degree + 1]
        ]
        sums = iter(self.sums(*products) if products else ())
        return [
            _against_wider(jnp.stack(powers[: degree + 1]), factor)
            if wider
            else jnp.stack([next(sums) for _ in range(degree + 1)])
            for (factor, degree), wider in zip(terms, is_wider, strict=True)
        ]

    def einsum(self, subscripts: str, *operands: Array) -> Array:
        """A GPU's default float32 product keeps ten bits."""
        return jnp.einsum(subscripts, *operands, precision=lax.Precision.HIGHEST)

    def largest_magnitude(self, values: Array) -> Array:
        # Magnitudes order like their bit patterns.
        return lax.bitcast_convert_type(_extreme(lax.max, _bits(jnp.abs(values)), 0), values.dtype)

    def smallest_at(self, values: Array, labels: Array | None = None) -> Array:
        """On a CPU this is several times faster than `argmin`."""
        if labels is None:
            labels = lax.broadcasted_iota(jnp.int32, values.shape, values.ndim - 1)
        bits = _bits(values)
        highest, last = jnp.iinfo(bits.dtype).max, jnp.iinfo(labels.dtype).max
        keys = lax.select(bits < 0, bits ^ highest, bits)
        is_smallest = keys == _extreme(lax.min, keys, highest)[..., None]
        return _extreme(lax.min, jnp.where(is_smallest, labels, last), last)

    def running_total(self, values: Array, axis: int = -1, *, reverse: bool = False) -> Array:
        return lax.cumsum(values, axis % values.ndim, reverse)

    def totals_before(self, totals: Array) -> Callable[[Array], Array]:
        before = jnp.cumsum(jnp.moveaxis(self.extend(totals[..., :-1], 1, 0), 0, -1), -2)

        def look_up(places: Array) -> Array:
            if places.size > _FEW_PLACES * totals[0, ..., 0].size:
                return jnp.moveaxis(self.take_rows(before, places), -1, 0)
            # This takes less time than the running sum, which the compiler drops if it is unused.
            earlier = jnp.arange(totals.shape[-1], dtype=places.dtype) < places[..., None]
            terms = (jnp.where(earlier, total[..., None, :], 0) for total in totals)
            return jnp.stack(self.sums(*terms))

        return look_up

    def totals_by_segment_before(
        self, terms_of: Callable[..., Sequence[Array]], rows: Tree, segments: Array, size: int
    ) -> Callable[[Array], Sequence[Array]]:
        *leading, blocks, length = segments.shape
        segments = segments.reshape(-1, blocks, length)
        sides, terms = len(segments), [term.reshape(segments.shape) for term in terms_of(rows)]
        values = jnp.stack(terms, -1)

        def in_one_step() -> Array:
            totals = self.segment_sum(jnp.stack(terms), segments, size).transpose(2, 1, 3, 0)
            return jnp.concatenate([0 * totals[:1], totals[:-1]]).cumsum(0)

        def block_by_block() -> Array:
            """Each block's entries start as a copy of the last block's, still in the cache."""

            def add(totals: Array, block: Array) -> tuple[Array, Array]:
                places, rows = _places(segments[:, block], size), values[:, block]
                return totals.at[places].add(rows.reshape(-1, len(terms)), **_IN_BOUNDS), totals

            empty = jnp.zeros((sides * (size + 1), len(terms)), values.dtype)
            table = lax.scan(add, empty, jnp.arange(blocks))[1]
            return table.reshape(blocks, sides, size + 1, -1)[:, :, :size]

        before = lax.platform_dependent(cpu=block_by_block, default=in_one_step)
        side = jnp.arange(sides).reshape(*leading, 1)
        return lambda places: jnp.unstack(before.at[places, side].get(**_IN_BOUNDS), axis=-1)

    def running_maximum(self, values: Array, axis: int) -> Array:
        return lax.cummax(values, axis)

    def segment_sum(self, values: Array, segments: Array, size: int) -> Array:
        segments = jnp.broadcast_to(segments, values.shape[-segments.ndim :])
        # One scatter moves all the values of a row, which is quicker than one for each of them.
        rows = values.reshape(-1, segments.size).T
        totals = jnp.zeros((segments.size // segments.shape[-1] * (size + 1), rows.shape[1]))
        totals = totals.astype(values.dtype).at[_places(segments, size)].add(rows, **_IN_BOUNDS)
        return totals.T.reshape(*values.shape[:-1], size + 1)[..., :size]

    def distinct(self, ascending: Array, ties: Array, size: int) -> Array:
        values = jnp.full(ascending[..., 0].size * (size + 1), jnp.inf, ascending.dtype)
        values = values.at[_places(ties, size)].min(ascending.ravel(), **_IN_BOUNDS)
        return values.reshape(*ascending.shape[:-1], size + 1)[..., :size]

    def set_at(self, array: Array, index: object, value: Array) -> Array:
        return array.at[index].set(value)

    def tally(self, counts: Array, bins: Array, wanted: Array) -> Array:
        rows = jnp.arange(len(counts))[:, None]
        return counts.at[rows, bins].add(wanted[None].astype(counts.dtype))

    def between(self, first: Array, stop: Array, length: int) -> Array:
        return ((first <= jnp.arange(length)) & (jnp.arange(length) < stop)).astype(float)

    def span(self, matters: Array) -> slice:
        return slice(None)

    def rows_from(self, values: Array, start: Array, size: int) -> Array:
        return lax.dynamic_slice_in_dim(values, start, size, -1, allow_negative_indices=False)

    def take_rows(self, values: Array, index: Array) -> Array:
        leading, further = values.shape[: index.ndim - 1], values.shape[index.ndim :]
        shape = (*map(max, leading, index.shape), index.shape[-1])
        values = values.reshape(math.prod(leading), -1, *further)
        index = jnp.broadcast_to(index, shape).reshape(len(values), -1, 1)
        dimensions = lax.GatherDimensionNumbers(
            offset_dims=tuple(range(2, values.ndim)),
            collapsed_slice_dims=(1,),
            start_index_map=(1,),
            operand_batching_dims=(0,),
            start_indices_batching_dims=(0,),
        )
        sizes = (1, 1, *values.shape[2:])
        taken = lax.gather(values, index, dimensions, sizes, mode="promise_in_bounds")
        return taken.reshape(*shape, *further)

    def extend(self, values: Array, before: int, after: int, fill: float = 0) -> Array:
        edges = [(0, 0, 0)] * (values.ndim - 1) + [(before, after, 0)]
        return lax.pad(values, values.dtype.type(fill), edges)

    def _counter(self, ascending: Array, inclusive: bool) -> Counter:
        """Made outside a loop, its index is laid out only once."""
        sides, n = ascending.shape
        if not n:
            return lambda limits: self.zeros(limits.shape, jnp.int32)
        length = 1 << ((n.bit_length() - 1) // 2)
        blocks = self.extend(ascending, 0, -n % length, math.inf).reshape(sides, -1, length)
        ends = ascending[:, None, length - 1 : n - 1 : length]

        def count(limits: Array) -> Array:
            def compare_all(values: Array) -> Array:
                below = values <= limits[..., None] if inclusive else values < limits[..., None]
                return self.sums(below.astype(jnp.int32))[0]

            if n <= _FEW_VALUES or n * limits.shape[1] <= _FEW_COMPARISONS:
                return compare_all(ascending[:, None])
            if limits.shape[1] > _MOST_LIMITS:
                return _binary_search(ascending, limits, "right" if inclusive else "left")
            block = compare_all(ends)
            return jnp.minimum(block * length + compare_all(self.take_rows(blocks, block)), n)

        return count

    def stop_gradient(self, tree: Tree) -> Tree:
        return jax.tree.map(lambda v: lax.stop_gradient(v) if _is_float(v) else v, tree)

    def as_root(self, root: Array, residual: Callable[..., Array], *problem: object) -> Array:
        leaves, structure = jax.tree.flatten(problem)
        # Only floats have derivatives, and a rule must not close over any other array either.
        is_array = [isinstance(leaf, jax.Array) for leaf in leaves]
        fixed = [None if traced else leaf for leaf, traced in zip(leaves, is_array, strict=True)]

        def of_arrays(root: Array, arrays: list[Array]) -> Array:
            whole = [f if a is None else a for a, f in zip(arrays, fixed, strict=True)]
            return residual(root, *jax.tree.unflatten(structure, whole))

        arrays = [leaf if traced else None for leaf, traced in zip(leaves, is_array, strict=True)]
        return _root(of_arrays, root, arrays)

    def shared(self, value: Array) -> Array:
        """XLA on a CPU stores the result of a division, and recomputes most others at each use."""
        return value / (value == value).astype(value.dtype)

    def erfc(self, values: Array) -> Array:
        return lax.erfc(values)

    def cholesky(self, matrix: Array) -> Array:
        return jnp.linalg.cholesky(matrix)

    def eigh(self, matrix: Array) -> Sequence[Array]:
        return jnp.linalg.eigh(matrix)

    def svd(self, matrix: Array) -> Sequence[Array]:
        return tuple(jnp.linalg.svd(matrix, full_matrices=False))

    def normal(self, key: Sequence[Array], shape: tuple[int, ...]) -> Array:
        return jax.random.normal(_random_key(*key), shape, jnp.float32)

    def uniform(self, key: Sequence[Array], shape: tuple[int, ...]) -> Array:
        return jax.random.uniform(_random_key(*key), shape, jnp.float32)


JAX = JaxBackend(jnp)
_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def _is_float(value: object) -> bool:
    return isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jnp.inexact)


def _binary_search(ascending: Array, limits: Array, side: str) -> Array:
    """Unrolled, it is one launch on a GPU. A CPU would then repeat it for each use."""
    cpu, default = (
        jax.vmap(functools.partial(jnp.searchsorted, side=side, method=method))
        for method in ("scan", "scan_unrolled")
    )
    return lax.platform_dependent(ascending, limits, cpu=cpu, default=default)


def _against_wider(powers: Array, factor: Array) -> Array:
    """With the fits last, which is how a matrix of outcomes lies in memory."""
    powers, factor = jnp.moveaxis(powers[:, :, 0], 0, -2), jnp.moveaxis(factor, 1, -1)
    if powers.shape[-2] == 1:  # then the factor need not be stored
        product = JAX.sums(powers * factor.swapaxes(-1, -2))[0][..., None, :]
    else:
        product = jnp.matmul(powers, factor, precision=lax.Precision.HIGHEST)
    return jnp.moveaxis(product, (-2, -1), (0, 2))


def _places(segments: Array, size: int) -> Array:
    """Places in a flat table that has `size` entries, and a spare one, for each row."""
    leading = segments.shape[:-1]
    rows = jnp.arange(math.prod(leading), dtype=segments.dtype).reshape(*leading, 1)
    return (jnp.minimum(segments, size) + (size + 1) * rows).ravel()


def _bits(values: Array) -> Array:
    integer = np.dtype(f"int{8 * values.dtype.itemsize}")
    return lax.bitcast_convert_type(lax.stop_gradient(values), integer)


def _extreme(pick: Callable[[Array, Array], Array], integers: Array, start: int) -> Array:
    """A CPU vectorises the maximum or minimum of integers only. The twin is as in `sums`."""
    starts, last = (integers.dtype.type(start),) * 2, (integers.ndim - 1,)
    return pick(*lax.reduce((integers,) * 2, starts, lambda a, b: tuple(map(pick, a, b)), last))


@jax.custom_jvp
def _joint_sums(*terms: Array) -> tuple[Array, ...]:
    def jointly(*terms: Array) -> tuple[Array, ...]:
        zeros, last = tuple(term.dtype.type(0) for term in terms), (terms[0].ndim - 1,)
        return tuple(lax.reduce(terms, zeros, lambda a, b: tuple(map(lax.add, a, b)), last))

    def apart(*terms: Array) -> tuple[Array, ...]:
        return tuple(term.sum(-1, dtype=term.dtype) for term in terms)

    if len(terms) <= _MOST_JOINT_ON_GPU:
        return jointly(*terms)
    return lax.platform_dependent(*terms, cpu=jointly, default=apart)


@_joint_sums.defjvp
def _joint_sums_jvp(terms: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return _joint_sums(*terms), tuple(tangent.sum(-1) for tangent in tangents)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(residual: Callable[..., Array], root: Array, arrays: list[Array]) -> Array:
    return root


@_root.defjvp
@usual_promotion
def _root_jvp(residual: Callable[..., Array], primals: Array, tangents: Array) -> Array:
    """The implicit function theorem. Calling `_root` again makes it hold to any order."""
    root, arrays = _root(residual, *primals), primals[1]
    slope = jax.jvp(lambda t: residual(t, arrays), (root,), (jnp.ones_like(root),))[1]
    shift = jax.jvp(lambda a: residual(root, a), (arrays,), (tangents[1],))[1]
    return root, -shift / slope


def _random_key(seed: Array, chunk: Array, stream: Array) -> Array:
    """This generator is twice as fast on a CPU as the default one. So is Philox, but that fails
    under `shard_map`. The words of the key are set directly: a chain of `fold_in` and `split` can
    fuse into a kernel that takes minutes.
    """
    words = jnp.array([seed >> 32, seed, chunk, stream]).astype(jnp.uint32)
    return jax.random.wrap_key_data(words, impl="threefry4x32")
