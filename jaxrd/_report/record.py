"""The base of small results that are a few numbers and a page of text."""

from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._report import text
from jaxrd._report.stored import Stored


class Page(TypedDict):
    """What a result says about itself. Plain data, because it is pickled."""

    title: str
    blocks: list[list[tuple[str, str]]]
    notes: list[str]


class Record(Stored):
    """A subclass is a frozen dataclass with `repr=False` whose last field is `_page`."""

    _page: Page

    def summary(self) -> str:
        """The result in words, as `print` shows it."""
        page = self._page
        return text.page(page["title"], text.aligned(*page["blocks"]), page["notes"])

    __repr__ = summary

    def _repr_html_(self) -> str:
        page = self._page
        return text.html_page(page["title"], map(text.html_rows, page["blocks"]), page["notes"])

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON: NaN and infinities become `None`."""
        fields = vars(self).items()
        return {name: text.json_ready(value) for name, value in fields if name != "_page"}


def dropped_line(n_dropped: int) -> list[tuple[str, str]]:
    return [("Rows dropped", f"{n_dropped:,} with a missing value")] if n_dropped else []


SIDES = ("left", "right")


def by_side(values: Mapping[str, ArrayLike]) -> dict[str, Any]:
    """A result's fields as Python numbers. A pair becomes `name_left` and `name_right`."""
    fields: dict[str, Any] = {}
    for name, value in values.items():
        plain = np.asarray(value).tolist()
        names = [f"{name}_{side}" for side in SIDES]
        fields.update(zip(names, plain, strict=True) if np.ndim(value) else [(name, plain)])
    return fields
