"""What every public function does before it reads its arguments, and once it has a result."""

import dataclasses
import functools
import inspect
import re
import sys
from collections.abc import Callable, Collection, Mapping
from typing import ParamSpec, TypeVar, get_args

import numpy as np

from jaxrd._data import advice, column_names, spans, validate
from jaxrd._data.keywords import Backend, FitOptions, RegionKeywords, RegionOptions
from jaxrd._data.lazy_table import LazyTable, engine_of, names_of
from jaxrd._errors import InputError, suggest, warn
from jaxrd._numerics.backend import is_jax_array

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class _UnknownOptionError(InputError, TypeError):
    """Also a `TypeError`, which is what Python raises for an unknown keyword."""


def public(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Refuse an unknown keyword, send a call that needs JAX to JAX, and issue the warnings.

    A design only records those in its result, so that one design can run another in silence.
    """
    signature = _spelled_out(inspect.signature(function))
    known = signature.parameters

    @functools.wraps(function)
    def checked(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        given = dict(zip(known, args, strict=False)) | kwargs
        _refuse_formula(function.__name__, given, known)
        for name in kwargs:
            if name not in known:
                hint = _translate_option(name, known, given.get("data")) or suggest(name, known, 40)
                raise _UnknownOptionError(f"{function.__name__}() has no option {name!r}. {hint}")
        if "backend" in known:
            kwargs["backend"] = _backend(given)
        if engine_of(kwargs.get("data")):
            kwargs["data"] = LazyTable(kwargs["data"], given)
        if text := spans.describe_spans(given, kwargs.get("data")):
            warn(text)
        result = function(*args, **kwargs)
        for message in getattr(result, "_to_issue", list)():
            warn(message)
        return result

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked


def _refuse_formula(function: str, given: Mapping[str, object], known: Collection[str]) -> None:
    formula = given.get("formula", given.get("y", given.get("x")))
    if not isinstance(formula, str) or "~" not in formula:
        return
    data = given.get("data")
    if formula not in (names_of(data) if engine_of(data) else column_names.names_in(data) or ()):
        call = _translate_formula(formula, function, known)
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
    backend = str(validate.choice("backend", arguments.get("backend", "auto"), get_args(Backend)))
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
    # Another thread may be halfway through importing JAX, but then nothing is an array of it yet.
    if is_jax_array(value) and isinstance(value, sys.modules["jax"].core.Tracer):
        raise InputError(
            f"{name} is being traced by JAX, and this function needs its values. Call it outside "
            "jit, vmap and grad, or use the traceable functions of jaxrd.core."
        )
    bases = (base.__module__ for base in type(value).__mro__)
    return is_jax_array(value) or any(module.startswith("jaxrd.core") for module in bases)


_NOT_NEEDED = "jaxrd bounds the bias with M= and does not estimate it, so leave it out"
# An option of theirs, in lower case and with "_" for ".", and what takes its place.
_RENAMED = {
    "c": "cutoff=",
    "covs": "covariates=",
    "fuzzy": "treatment=",
    "p": "order=",
    "deriv": "derivative=",
    "level": "alpha=, as in alpha=0.05 for level=95",
    "vce": "se='nn' or se='ehw', or cluster=",
    "se_method": "se='nn', 'ehw' or 'supplied'",
    "nnmatch": "neighbors=",
    "j": "neighbors=",
    "bwselect": "criterion='mse', with two_bandwidths=True for 'msetwo'",
    "opt_criterion": "criterion='mse', 'flci' or 'oci'",
    "kern": "kernel=",
    "sclass": "smoothness='holder' or 'taylor'",
    "clusterid": "cluster=",
    "sigmay2": "sigma2=",
    "sigmad2": "sigma2=, of shape (n, 2, 2)",
    "sigmayd": "sigma2=, of shape (n, 2, 2)",
    "t0": "effect_guess=",
}
_REPLACED = {
    "point_inference": "Use honest_at(y, x, at=...)",
    "by": "For groups, use honest_batch or honest_difference",
    "formula": "Pass the columns, as in honest('y', 'x', data=data)",
    "na_action": "Rows with a missing value are dropped and counted, so leave it out",
    "masspoints": "The interval is valid for a discrete score as it is, so leave it out",
    "scalepar": "Rescale the outcome, or pass the policy as treatment=",
    **dict.fromkeys(("b", "q", "rho", "scaleregul"), _NOT_NEEDED),
}


def _translate_option(name: str, known: Collection[str], data: object) -> str | None:
    """What to do in place of the option `name`, for a function that takes those `known`."""
    key = name.lower().replace(".", "_")
    if key == "subset":
        return f"Select the rows first{advice.as_with('filter', data)}."
    if key in _REPLACED:
        return f"{_REPLACED[key]}."
    if key in ("c", "cutoff") and "at" in known:
        return "Pass the point as at=."
    if key == "treatment" and key not in known:  # the nearest name, `treated`, would mislead
        return (
            "It takes no take-up, and treated= is only for the rule that assigns treatment. For a "
            "fuzzy design use honest(), or with several scores honest_boundary()."
        )
    if key not in _RENAMED:
        return None
    ours = _RENAMED[key].partition("=")[0]
    if ours not in known:
        return f"In jaxrd that is {ours}=, which honest() takes but this function does not."
    slope = " The bound on the slope is C=." if key == "c" and "C" in known else ""
    return f"In jaxrd, write {_RENAMED[key]}.{slope}"


def _translate_formula(formula: str, function: str, known: Collection[str]) -> str:
    """The call that `outcome | treatment ~ score | covariates` stands for."""
    left, right = (
        [term.strip() for term in re.split(r"[|+]", side) if term.strip()] or ["..."]
        for side in formula.split("~", 1)
    )
    arguments = [repr(left[0])] * ("y" in known) + [repr(right[0]), "data=data"]
    if left[1:]:
        arguments.append(f"treatment={left[1]!r}")
    if right[1:]:
        arguments.append(f"{'controls' if 'controls' in known else 'covariates'}={right[1:]!r}")
    return f"{function}({', '.join(arguments)})"
