"""What a result says about itself beyond its numbers. Plain data, because it is pickled."""

from typing import Any, NotRequired, TypedDict

from jaxrd._numerics.types import Array, Floats


class Picture(TypedDict):
    """What the plots of a fit with one running variable need."""

    # For each side: "x", "y" and any user's "weight" for all its rows, and for the first of them
    # the regression's "mass" (kernel times weight) and the estimator's "weights".
    sides: list[dict[str, Floats]]
    cutoff: float
    order: int
    derivative: NotRequired[int]
    x_label: str
    y_label: str


class Context(TypedDict):
    title: str
    alpha: float
    lines: list[tuple[str, str]]
    notes: list[str]
    warnings: list[str]
    picture: NotRequired[Picture]
    corrected: NotRequired[tuple[float, float]]  # the small-sample interval, if notably longer
    reduced_form: NotRequired[dict[str, Array]]  # the arguments of `anderson_rubin`


class TableContext(TypedDict):
    title: str
    alpha: float
    varies: str  # "fit", "M", "h" or "point": what changes from row to row
    null: float
    lines: list[tuple[str, str]]
    notes: list[str]
    warnings: list[str]
    cutoff_heading: NotRequired[str]
    group_heading: NotRequired[str]
    extras: NotRequired[dict[str, Any]]  # what one kind of table needs for its own plot


def heading(context: TableContext, column: str) -> str:
    """What a reader sees above a column of labels."""
    own = {"cutoff": context.get("cutoff_heading"), "group": context.get("group_heading")}
    return own.get(column) or column.capitalize()
