"""A call about one score: its options parsed once and its columns read once, passed on whole."""

import reprlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._data import validate
from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import Column, Columns, FitOptions
from jaxrd._data.labels import Labels
from jaxrd._data.score import read_score
from jaxrd._data.specification import Specification, read_specification
from jaxrd._data.study import Study, heading, read_study, suspicions
from jaxrd._errors import InputError, warn
from jaxrd._numerics.types import Floats


class Request(NamedTuple):
    study: Study
    specification: Specification
    M: Floats  # (groups, outcomes, columns); NaN for the rule of thumb
    h: Floats  # (sides,), or in a batch (groups, outcomes, sides); NaN if it is to be searched for

    def with_bounds(self, M: ArrayLike) -> "Request":
        """The same request with one bound for each column, in place of any rule of thumb."""
        specification = self.specification.with_method(rule_of_thumb=False)
        return self._replace(specification=specification, M=np.reshape(M, (1, 1, -1)))

    def sharp(self) -> "Request":
        """For a jump in the outcome itself, and not its ratio to the treatment's."""
        specification = self.specification._replace(effect_guess=0.0)
        return Request(self.study.sharp(), specification, self.M[..., :1], self.h)


def read_request(
    y: Columns,
    x: Column,
    chosen: FitOptions,
    *,
    batch: bool = False,
    by: Columns | None = None,
    is_point: bool = False,
    absorbs: bool = True,
    varies: Literal["M", "h", None] = None,
    probes: bool = True,
) -> Request:
    """A `batch` may have several outcomes and cutoffs. What `varies` is the caller's to read."""
    specification, inputs = read_specification(chosen, has_cutoff=not is_point), Inputs(chosen.data)
    score = read_score(inputs, x, chosen.cutoff, "at" if is_point else "cutoff", batch=batch)
    study = read_study(inputs, score, y, chosen, batch=batch, by=by, absorbs=absorbs)
    for notice in suspicions(study, specification) if probes else ():
        inputs.warn(*notice)
    M, h = None if varies == "M" else chosen.M, None if varies == "h" else chosen.h
    if batch or by is not None:
        bounds = _read_bounds_by_group(M, study)
    else:
        bounds = read_bounds(M, study.treatment is not None)[None]
    return Request(study, specification, bounds, _read_bandwidths(h, 1 if is_point else 2))


def with_groups(request: Request, groups: Labels, by: Columns, M: object, probes: bool) -> Request:
    """For rows that were read without their groups, and so without `M`."""
    study, specification = request[:2]
    study = study._replace(groups=groups, names=study.names._replace(by=heading(by, 0)))
    found = suspicions(study, specification) if probes else []
    for _, text in found:
        warn(text)
    study = study._replace(notices=[*study.notices, *found])
    return request._replace(study=study, M=_read_bounds_by_group(M, study))


def read_bounds(M: object, fuzzy: bool, count: int = 1, has_rule: bool = True) -> Floats:
    """`M` as (count, columns), from one value or one for each of `count` outcomes. NaN for None."""
    columns = 2 if fuzzy else 1
    if M is None:
        return np.full((count, columns), np.nan)
    one = "a pair (outcome, treatment) of bounds" if fuzzy else "one bound"
    wanted = f"{one}, finite and not negative"
    if count > 1:
        wanted += f", or {count} of them: one for each outcome"
    or_rule = ", or None for the rule of thumb" if has_rule else ""
    bounds = validate.array("M", M, wanted + or_rule, validate.is_non_negative)
    if fuzzy and bounds.shape == () and bounds == 0:
        return np.zeros((count, 2))
    if bounds.shape not in ([(2,), (count, 2)] if fuzzy else [(), (count,)]):
        raise validate.refuse("M", M, wanted)
    return (
        np.tile(bounds, count).reshape(count, -1)
        if bounds.size == columns
        else bounds.reshape(count, -1)
    )


def _read_bounds_by_group(M: object, study: Study) -> Floats:
    """`M` as (groups, outcomes, columns). It may map each group, or each outcome, to its bounds."""
    fuzzy, count = study.treatment is not None, len(study.outcomes.names)
    groups = [None] if study.groups is None else study.groups.levels
    names, M = study.outcomes.names, _by_label(M, groups)

    def read(own: object) -> Floats:
        own = _by_label(own, names)
        if isinstance(own, Mapping):
            own = [_entry(own, name, "outcome") for name in names]
        return read_bounds(own, fuzzy, count)

    if not isinstance(M, Mapping) or _has_any(M, names) > _has_any(M, groups):
        bounds = read(M)
        return np.broadcast_to(bounds, (len(groups), *bounds.shape))
    if study.groups is None:
        raise InputError("M maps groups to bounds, but there are none. Pass by=, or plain bounds.")
    return np.array([read(_entry(M, group, "group")) for group in groups])


def _has_any(keys: Iterable[Hashable], labels: Sequence[Hashable]) -> bool:
    return not set(keys).isdisjoint(labels)


def _by_label(M: Any, labels: Sequence[Hashable]) -> object:
    """A pandas Series or table as a mapping, if its index has `labels` and is no default range."""
    if not hasattr(M, "iloc") or hasattr(M.index, "step") or not _has_any(M.index, labels):
        return M
    return {label: M.iloc[k] for k, label in enumerate(M.index)}


def _entry(M: Mapping[Any, object], key: Hashable, kind: str) -> object:
    if M.get(key) is None:
        raise InputError(
            f"M has no bound for the {kind} {key!r}; its keys are {reprlib.repr(list(M))}. "
            f"Pass a bound for every {kind}."
        )
    return M[key]


def _read_bandwidths(h: object, sides: int) -> Floats:
    """`h` as one entry for each side. NaN for None."""
    if h is None:
        return np.full(sides, np.nan)
    pair = ", a pair (left, right) of them" if sides == 2 else ""
    wanted = f"a positive number{pair}, or None to optimise it"
    widths = validate.array("h", h, wanted, validate.is_positive)
    if widths.shape not in ((), (sides,)):
        raise validate.refuse("h", h, wanted)
    return widths + np.zeros(sides)
