"""What a result says about itself beyond its numbers. Plain data, because it is pickled."""

from typing import NotRequired, TypedDict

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
    varies: str  # "fit", "M" or "h": what changes from row to row
    null: float
    lines: list[tuple[str, str]]
    notes: list[str]
    warnings: list[str]
