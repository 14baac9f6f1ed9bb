"""Small array tools that keep graphs short and gradients finite."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

State = TypeVar("State")

# A GPU's default float32 product keeps ten bits.
einsum = functools.partial(jnp.einsum, precision=lax.Precision.HIGHEST)

_LONGEST_UNROLLED_LOOP = 6


def floats(*values: Any) -> list[Array]:
    """The values as arrays of their common floating type. Python numbers do not widen it."""
    values = tuple(jnp.asarray(v) if isinstance(v, list | tuple) else v for v in values)
    dtype = jnp.result_type(*values, float)
    return [jnp.asarray(value, dtype) for value in values]


def sums(*terms: Array) -> tuple[Array, ...]:
    """Each term summed over its last axis, in one pass.

    On a CPU one joint reduction is several times faster than separate ones, to run and to
    compile, because XLA fuses the terms into it and never writes them to memory.
    """
    if len(terms) == 1:
        # XLA fuses nothing into a lone reduction. A twin prevents that, and LLVM then drops it.
        first, twin = _joint_sums(terms[0], terms[0])
        return (lax.select(first == twin, first, twin),)
    return _joint_sums(*jnp.broadcast_arrays(*terms))


def product_sums(terms: Sequence[Array]) -> Array:
    """The sum of every pair's product over the last axis, in one pass: (terms, terms, ...)."""
    totals = jnp.stack(sums(*(first * second for first in terms for second in terms)))
    return totals.reshape(len(terms), len(terms), *totals.shape[1:])


def _bits(values: Array) -> Array:
    integer = jnp.dtype(f"int{8 * values.dtype.itemsize}")
    return lax.bitcast_convert_type(lax.stop_gradient(values), integer)


def _extreme(pick: Callable[[Array, Array], Array], integers: Array, start: int) -> Array:
    """A CPU vectorises the maximum or minimum of integers only. The twin is as in `sums`."""
    starts, last = (integers.dtype.type(start),) * 2, (integers.ndim - 1,)
    return pick(*lax.reduce((integers,) * 2, starts, lambda a, b: tuple(map(pick, a, b)), last))


def largest_magnitude(values: Array) -> Array:
    """`max(abs(values))` along the last axis, without a derivative."""
    # Magnitudes order like their bit patterns.
    return lax.bitcast_convert_type(_extreme(lax.max, _bits(jnp.abs(values)), 0), values.dtype)


def smallest_at(values: Array, labels: Array | None = None) -> Array:
    """The label of the smallest value along the last axis; the lowest label if several tie.

    Labels are integers, by default the positions. No value may be NaN. On a CPU this is several
    times faster than `argmin`.
    """
    if labels is None:
        labels = lax.broadcasted_iota(jnp.int32, values.shape, values.ndim - 1)
    bits = _bits(values)
    highest, last = jnp.iinfo(bits.dtype).max, jnp.iinfo(labels.dtype).max
    keys = lax.select(bits < 0, bits ^ highest, bits)
    is_smallest = keys == _extreme(lax.min, keys, highest)[..., None]
    return _extreme(lax.min, jnp.where(is_smallest, labels, last), last)


@jax.custom_jvp
def _joint_sums(*terms: Array) -> tuple[Array, ...]:
    zeros = tuple(term.dtype.type(0) for term in terms)
    return lax.reduce(terms, zeros, lambda a, b: tuple(map(lax.add, a, b)), (terms[0].ndim - 1,))


@_joint_sums.defjvp
def _joint_sums_jvp(
    terms: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    return _joint_sums(*terms), tuple(tangent.sum(-1) for tangent in tangents)


def rows_from(values: Array, start: Array | int, size: int, axis: int = 0) -> Array:
    """A slice whose traced `start` is not negative, which saves the code that would wrap it."""
    return lax.dynamic_slice_in_dim(values, start, size, axis, allow_negative_indices=False)


def repeat(count: int, step: Callable[[Any, State], State], state: State) -> State:
    """`lax.fori_loop` from 0, unrolled when short so that XLA can fuse the steps."""
    if count > _LONGEST_UNROLLED_LOOP:
        return lax.fori_loop(0, count, step, state)
    for index in range(count):
        state = step(index, state)
    return state


def safe_sqrt(value: Array) -> Array:
    """The square root, with value and gradient 0 at and below 0."""
    vanishes = value <= 0
    return jnp.where(vanishes, 0, jnp.sqrt(jnp.where(vanishes, 1, value)))


def safe_divide(numerator: Array, denominator: Array, otherwise: ArrayLike = 0.0) -> Array:
    """The quotient, or `otherwise` with a finite gradient where the denominator is 0."""
    vanishes = denominator == 0
    return jnp.where(vanishes, otherwise, numerator / jnp.where(vanishes, 1, denominator))


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Refuse an unknown static option while tracing."""
    if value not in choices:
        raise ValueError(f"{name}={value!r} is not known. Use one of {choices}.")


def check_scalars(**values: Array) -> None:
    """Refuse, while tracing, an array where one number is wanted."""
    for name, value in values.items():
        if value.ndim:
            raise ValueError(
                f"{name} has shape {value.shape}. Pass one number, and vmap over several."
            )
