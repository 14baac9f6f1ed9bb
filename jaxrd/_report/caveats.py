"""What a referee must know of a fit, in words short enough to travel with any table."""

from collections.abc import Mapping

import numpy as np

from jaxrd._methods.inference.anderson_rubin import anderson_rubin
from jaxrd._report import table_cells, text
from jaxrd._report.description import Description
from jaxrd._report.verdicts import WEAK_FIRST_STAGE

# The warnings whose remedy is the Anderson-Rubin set.
_WEAK_KINDS = {"weak", "selection", "unbounded"}


def is_weak(kinds: list[str], first_stage: float, std_error: float) -> bool:
    """The F statistic also serves results that were stored before warnings had kinds."""
    is_small = abs(first_stage) < WEAK_FIRST_STAGE**0.5 * std_error
    return bool(is_small or _WEAK_KINDS.intersection(kinds))


def _is_fit_weak(fit: Mapping[str, float], description: Description) -> bool:
    kinds = [notice.kind for notice in description.all_notices]
    return is_weak(kinds, fit["first_stage"], fit["first_stage_std_error"])


def _other_intervals(fit: Mapping[str, float], description: Description) -> dict[str, str]:
    """Those that the fit's warnings advise, by their keys in `maketables`."""
    pieces = {}
    if description.reduced_form is not None and _is_fit_weak(fit, description):
        pieces["ar_set"] = anderson_rubin(**description.reduced_form, alpha=description.alpha)
    if description.corrected:
        pieces["corrected"] = [description.corrected]
    show = table_cells.effect_format(fit)
    return {
        key: " and ".join(f"[{show(low)}, {show(high)}]" for low, high in each) or "empty"
        for key, each in pieces.items()
    }


def statistics(fit: Mapping[str, float], description: Description) -> dict[str, str]:
    """For `maketables`, which takes no notes from a model, and its labels only from the first.

    So each caveat is in the cell that it qualifies, where a choice of rows cannot lose it.
    """
    cells, method = table_cells.statistics(fit, description.alpha), description.method
    marks = {
        "weak first stage": _is_fit_weak(fit, description),
        "corrected": method.corrects,
        "bias-aware only": method.is_near,
    }
    if applying := [mark for mark, applies in marks.items() if applies]:
        cells["ci"] += f" ({', '.join(applying)})"
    if method.is_near:
        cells["p_value"] += " (bias-aware only)"
    if method.rule_of_thumb and description.varies != "M":
        source = f"({description.rule_name})"
        cells["M"] = f"{cells['M']} {source}" if "M" in cells else description.rule_name
    return cells | _other_intervals(fit, description)


def _method_notes(description: Description) -> list[str]:
    method, notes = description.method, []
    if method.rule_of_thumb:
        which = "The middle M" if description.varies == "M" else "M"
        notes.append(f"{which} is from the {description.rule_name}.")
    if method.is_near:
        notes.append("Intervals are bias-aware, and their coverage is not guaranteed.")
    if method.corrects:
        notes.append("Intervals are corrected for a small sample.")
    return notes


def fit_notes(fit: Mapping[str, float], description: Description) -> list[str]:
    notes, others = [], _other_intervals(fit, description)
    if _is_fit_weak(fit, description):
        strength = table_cells.first_stage_f(fit)
        given = f" (F = {strength:.1f})" if np.isfinite(fit["first_stage"]) else ""
        notes.append(f"The first stage is weak{given}.")
    level = text.level(description.alpha)
    notes += [f"{level} {_IN_NOTES[key]}: {cell}." for key, cell in others.items()]
    return notes + _method_notes(description)


_IN_NOTES = {"ar_set": "Anderson-Rubin set", "corrected": "interval corrected for a small sample"}


def table_notes(weak_rows: list[int], description: Description) -> list[str]:
    """A table keeps no covariances, and so has no Anderson-Rubin sets."""
    if not weak_rows:
        return _method_notes(description)
    rows = text.listed([str(row + 1) for row in weak_rows], len(weak_rows))
    weak = f"The first stage is weak in row{'s' * (len(weak_rows) > 1)} {rows}."
    return [weak, *_method_notes(description)]
