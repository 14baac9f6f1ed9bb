"""Checks on options. Each returns the value in the one form that the rest of the code takes."""

import datetime
import math
import numbers
import reprlib
from collections.abc import Callable, Collection
from typing import TypeVar, cast

import numpy as np

from jaxrd._errors import InputError, suggest
from jaxrd._methods.local.problem import ORDERS
from jaxrd._numerics.types import Flags, Floats

Choice = TypeVar("Choice")
Check = Callable[[Floats], Flags]

MAX_ORDER = max(ORDERS)
_LARGEST_SEED = 2**63 - 1


def refuse(name: str, value: object, wanted: str) -> InputError:
    """The error for an option whose value is not what is `wanted`."""
    shown = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return InputError(f"{name}={reprlib.repr(shown)} cannot be used. Pass {wanted}.")


def choice(name: str, value: Choice, choices: Collection[object]) -> Choice:
    if isinstance(value, str | numbers.Number | None) and value in choices:
        return value
    raise InputError(f"{name}={reprlib.repr(value)} is not known. {suggest(value, choices)}")


def flag(name: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise refuse(name, value, "True or False")


def integer(name: str, value: object, lowest: int, highest: float = math.inf) -> int:
    is_number = isinstance(value, numbers.Integral | float) and not isinstance(value, bool)
    if is_number and (whole := cast(int, value)) % 1 == 0 and lowest <= whole <= highest:
        return int(whole)
    limits = f"of at least {lowest}" if highest == math.inf else f"from {lowest} to {highest:,}"
    raise refuse(name, value, f"a whole number {limits}")


def array(name: str, value: object, wanted: str, valid: Check = np.isfinite) -> Floats:
    """A float array of any shape, every entry of which is `valid`. Time spans count in days."""
    try:
        values = np.asarray(value)
        if values.dtype == object and all(isinstance(v, datetime.timedelta) for v in values.flat):
            values = values.astype("timedelta64[us]")
        if values.dtype.kind == "m":
            values = values / np.timedelta64(1, "D")
        if values.dtype.kind not in "iufO":
            raise refuse(name, value, wanted)
        values = values.astype(np.float64)
    except (TypeError, ValueError):
        raise refuse(name, value, wanted) from None
    good = valid(values)
    if good.all():
        return values
    if values.size > 6:
        raise InputError(f"{name} holds {values[~good][0]}, which cannot be used. Pass {wanted}.")
    raise refuse(name, value, wanted)


def number(
    name: str, value: object, wanted: str = "a finite number", valid: Check = np.isfinite
) -> float:
    if type(value) is float and valid(cast(Floats, value)):  # the usual case, which is quicker
        return value
    values = array(name, value, wanted, valid)
    if values.ndim:
        raise refuse(name, value, wanted)
    return float(values)


def is_probability(values: Floats) -> Flags:
    return (values >= 1e-300) & (values < 1)  # a normal tail underflows below that


def is_non_negative(values: Floats) -> Flags:
    return (values >= 0) & (values < math.inf)


def is_positive(values: Floats) -> Flags:
    """Infinity counts as positive."""
    return values > 0


def is_length(values: Floats) -> Flags:
    return (values > 0) & (values < math.inf)


def probability(name: str, value: object) -> float:
    return number(name, value, "a number strictly between 0 and 1", is_probability)


def non_negative(name: str, value: object) -> float:
    return number(name, value, "a finite number that is not negative", is_non_negative)


def seed(value: object) -> int:
    return integer("seed", value, 0, _LARGEST_SEED)


def optional_flag(name: str, value: object) -> bool | None:
    return None if value is None else flag(name, value)
