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


def sort_with_order(values: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The stable `argsort` of finite values, and the values in that order.

    NumPy sorts integers several times faster than it arg-sorts floats. So each row's position
    replaces the last bits of its value, and the few rows that this leaves out of order are mended.
    """
    if len(values) < _FEWEST_ROWS_TO_PACK:
        order = np.argsort(values, kind="stable")
        return order, take(values, order)
    low_bits = (1 << len(values).bit_length()) - 1
    with np.errstate(over="ignore"):
        keys = (values - values.min()).view(np.int64)  # floats from 0 up order like their bits
    keys &= np.iinfo(np.int64).max ^ low_bits  # which also clears the sign of -0.0
    order = np.arange(len(values))
    keys |= order
    keys.sort()
    np.bitwise_and(keys, low_bits, out=order)
    ascending = take(values, order)

    # Rows can be out of order only within a run of keys that agree in all but those bits.
    descends = ascending[1:] < ascending[:-1]
    if not descends.any():
        return order, ascending
    runs = np.unique(keys[1:][descends] & ~low_bits)
    starts = keys.searchsorted(runs)
    lengths = keys.searchsorted(runs | low_bits, "right") - starts
    places = np.repeat(starts + lengths - np.cumsum(lengths), lengths) + np.arange(lengths.sum())
    mended = places[np.argsort(ascending[places], kind="stable")]
    order[places], ascending[places] = order[mended], ascending[mended]
    return order, ascending


def sort_rows(x: Floats, rows: Indices | None = None) -> tuple[Indices, Floats]:
    """The positions that sort `x`, among `rows` if given, and the sorted values."""
    order, ascending = sort_with_order(x if rows is None else x[rows])
    return order if rows is None else rows[order], ascending
