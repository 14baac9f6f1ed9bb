"""What every public function does with its arguments before it reads any of them."""

import dataclasses
import functools
import inspect
import sys
from collections.abc import Callable, Collection, Mapping
from typing import ParamSpec, TypeVar, get_args

import numpy as np

from jaxrd._data import column_names, options, other_packages
from jaxrd._data.keywords import Backend, FitOptions, RegionKeywords, RegionOptions
from jaxrd._errors import InputError, suggest
from jaxrd._numerics.backend import is_jax_array

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class _UnknownOptionError(InputError, TypeError):
    """Also a `TypeError`, which is what Python raises for an unknown keyword."""


def public(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Refuse an unknown keyword with the choices, and send a call that needs JAX to JAX."""
    signature = _spelled_out(inspect.signature(function))
    known = signature.parameters

    @functools.wraps(function)
    def checked(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        given = dict(zip(known, args, strict=False)) | kwargs
        _refuse_formula(function.__name__, given, known)
        for name in kwargs:
            if name not in known:
                advice = other_packages.translate_option(name, known) or suggest(name, known, 40)
                raise _UnknownOptionError(f"{function.__name__}() has no option {name!r}. {advice}")
        if "backend" in known:
            kwargs["backend"] = _backend(given)
        return function(*args, **kwargs)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked


def _refuse_formula(function: str, given: Mapping[str, object], known: Collection[str]) -> None:
    formula = given.get("formula", given.get("y", given.get("x")))
    if not isinstance(formula, str) or "~" not in formula:
        return
    if formula not in (column_names.names_in(given.get("data")) or ()):
        call = other_packages.translate_formula(formula, function, known)
        raise InputError(f"{formula!r} is a formula, which jaxrd does not take. Write {call}.")


def _spelled_out(signature: inspect.Signature) -> inspect.Signature:
    """The signature with each option of `**keywords` by name, so that `help` shows it."""
    *named, last = signature.parameters.values()
    if last.kind is not last.VAR_KEYWORD:
        return signature
    (keywords,) = get_args(last.annotation)
    record = RegionOptions if keywords is RegionKeywords else FitOptions
    shared = [
        inspect.Parameter(
            field.name, last.KEYWORD_ONLY, default=field.default, annotation=field.type
        )
        for field in dataclasses.fields(record)
        if field.name in keywords.__annotations__
    ]
    return signature.replace(parameters=[*named, *shared])


def _backend(arguments: Mapping[str, object]) -> str:
    backend = str(options.choice("backend", arguments.get("backend", "auto"), get_args(Backend)))
    has_devices = arguments.get("devices") is not None
    if has_devices and backend == "numpy":
        raise InputError(
            "devices names JAX devices, which backend='numpy' does not use. Leave out one of them."
        )
    # Every argument is looked at, for the sake of the error on a traced one.
    from_jax = [_is_from_jax(name, value) for name, value in arguments.items()]
    return "jax" if backend == "auto" and (has_devices or any(from_jax)) else backend


def _is_from_jax(name: str, value: object) -> bool:
    """Whether it is, or holds, a JAX array or a module of `jaxrd.core`."""
    if "jax" not in sys.modules or isinstance(value, np.ndarray | float | int | str | None):
        return False
    if isinstance(value, dict):
        return any(_is_from_jax(name, entry) for entry in value.values())
    if isinstance(value, list | tuple):  # a long one is a column of plain values
        return any(_is_from_jax(name, entry) for entry in value[:8])
    if isinstance(value, sys.modules["jax"].core.Tracer):
        raise InputError(
            f"{name} is being traced by JAX, and this function needs its values. Call it outside "
            "jit, vmap and grad, or use the traceable functions of jaxrd.core."
        )
    bases = (base.__module__ for base in type(value).__mro__)
    return is_jax_array(value) or any(module.startswith("jaxrd.core") for module in bases)
