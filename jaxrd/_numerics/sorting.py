"""Sorting the running variable, which is the largest cost of a large fit."""

import numpy as np
from numpy.typing import NDArray

from jaxrd._numerics.threads import overlapped
from jaxrd._numerics.types import Floats, Indices

_FEWEST_ROWS_TO_PACK = 1024
_FEWEST_ROWS_TO_SHARE = 1 << 21


def take(values: Floats, order: NDArray[np.intp]) -> Floats:
    """`values[order]`. Past the cache a gather waits on memory, so two threads share it."""
    if len(order) < _FEWEST_ROWS_TO_SHARE:
        return values.take(order, mode="clip")
    values, taken = np.ascontiguousarray(values), np.empty(len(order))

    def fill(part: slice) -> None:
        values.take(order[part], out=taken[part], mode="clip")

    list(overlapped(fill, [slice(len(order) // 2), slice(len(order) // 2, None)]))
    return taken


def sort_with_order(
    values: Floats, groups: Indices | None = None
) -> tuple[NDArray[np.intp], Floats]:
    """The stable `argsort` of finite values, and the values in that order; by `groups` first.

    NumPy sorts integers several times faster than it arg-sorts floats. So each row's position
    replaces the last bits of its value, and the few rows that this leaves out of order are mended.
    """
    if len(values) < _FEWEST_ROWS_TO_PACK:
        order = np.lexsort([values] if groups is None else [values, groups])
        return order, take(values, order)
    low_bits = (1 << len(values).bit_length()) - 1
    with np.errstate(over="ignore"):
        keys = (values - values.min()).view(np.int64)  # floats from 0 up order like their bits
    keys &= np.iinfo(np.int64).max ^ low_bits  # which also clears the sign of -0.0
    if groups is not None:  # and its group goes before the first bits
        group_bits = int(groups.max()).bit_length()
        keys >>= group_bits
        keys &= ~low_bits
        keys |= np.left_shift(groups, 63 - group_bits, dtype=np.int64)
    order = np.arange(len(values))
    keys |= order
    keys.sort()
    np.bitwise_and(keys, low_bits, out=order)
    ascending = take(values, order)

    # Rows can be out of order only within a run of keys that agree in all but those bits.
    descends = np.flatnonzero(ascending[1:] < ascending[:-1])
    runs = keys[descends] & ~low_bits
    runs = np.unique(runs[runs == keys[descends + 1] & ~low_bits])
    if not len(runs):
        return order, ascending
    starts = keys.searchsorted(runs)
    lengths = keys.searchsorted(runs | low_bits, "right") - starts
    places = np.repeat(starts + lengths - np.cumsum(lengths), lengths) + np.arange(lengths.sum())
    mended = places[np.lexsort([ascending[places], keys[places] & ~low_bits])]
    order[places], ascending[places] = order[mended], ascending[mended]
    return order, ascending


def sort_rows(
    x: Floats, rows: Indices | None = None, groups: Indices | None = None
) -> tuple[Indices, Floats]:
    """The positions that sort `x`, among `rows` if given, and the sorted values."""
    if rows is None:
        return sort_with_order(x, groups)
    order, ascending = sort_with_order(x[rows], None if groups is None else groups[rows])
    return rows[order], ascending
