"""What a result says about itself beyond its numbers. Plain data, because it is pickled."""

import re
from typing import Any, NotRequired, TypedDict

from jaxrd._numerics.types import Array, Floats


class Picture(TypedDict):
    """What the plots of a fit with one running variable need."""

    # For each side: "x", "y" and any "treatment", "weight" and "cluster" for all its rows, and for
    # the first of them the regression's "mass" (kernel times weight) and the estimator's "weights".
    sides: list[dict[str, Array]]
    cutoff: float
    order: int
    x_label: str
    y_label: str
    treatment_label: NotRequired[str]
    derivative: NotRequired[int]
    per: NotRequired[str]  # what follows a slope's units: " per day"
    donut: NotRequired[float]
    treats_left: NotRequired[bool]
    has_covariates: NotRequired[bool]


class Context(TypedDict):
    title: str
    alpha: float
    lines: list[tuple[str, str]]
    notes: list[str]
    warnings: list[str]
    outcome: NotRequired[str]
    term: NotRequired[str]  # what a table calls the estimate
    specification: NotRequired[str]
    picture: NotRequired[Picture]
    corrected: NotRequired[tuple[float, float]]  # the small-sample interval, if notably longer
    reduced_form: NotRequired[dict[str, Array]]  # the arguments of `anderson_rubin`


class TableContext(TypedDict):
    title: str
    alpha: float
    varies: str  # "fit", "M", "h", "donut" or "point": what changes from row to row
    null: float
    lines: list[tuple[str, str]]
    notes: list[str]
    warnings: list[str]
    specification: NotRequired[str]
    quantity: NotRequired[str]  # what is estimated, for an axis
    per: NotRequired[str]  # what follows a slope's units: " per day"
    outcome_sd: NotRequired[Floats]  # for each outcome, which is what changes fastest by row
    cutoff_heading: NotRequired[str]
    group_heading: NotRequired[str]
    extras: NotRequired[dict[str, Any]]  # what one kind of table needs for its own plot


def outcome_name(context: Context) -> str:
    """Fits stored in format 1, and those of other methods, may name it only in their title."""
    if "outcome" in context:
        return context["outcome"]
    if "picture" in context:
        return context["picture"]["y_label"]
    found = re.search(r"(?: on (?!.* mean of )|mean of )(.*?)(?: at .* = .*)?$", context["title"])
    return found[1] if found else "y"


def specification_text(context: Context | TableContext) -> str:
    """The choices behind a result, in one line."""
    choices = (value for label, value in context["lines"] if label != "Rows used")
    return context.get("specification") or "; ".join(choices)


def heading(context: TableContext, column: str) -> str:
    """What a reader sees above a column of labels."""
    own = {"cutoff": context.get("cutoff_heading"), "group": context.get("group_heading")}
    return own.get(column) or column.capitalize()
