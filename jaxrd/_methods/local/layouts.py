"""How the rows of one fit, or of many, supply the sums that the formulas are written in.

A `Folded` layout has each side's rows, nearest first. One fit has no axis of fits, groups each have
their own rows, and outcomes share the distances. A `Line` serves many cutoffs from one sorted
array. The letters in factors are `w` for the weight, and those of `COLUMNS`, which are centred.
"""

import numpy as np

from jaxrd._methods.local.problem import Sample
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.line_sums import LineSums
from jaxrd._numerics.running_sums import (
    PowerSums,
    Queries,
    Sums,
    Terms,
    Totals,
    Values,
    count_below,
)
from jaxrd._numerics.types import Array

COLUMNS = "yd"  # the outcome and the treatment


class Distances:
    """Each side's, ascending and padded with infinity: (sides, *fits, rows)."""

    def __init__(self, distance: Array) -> None:
        self.distance, self._xp = distance, backend_of(distance)

    def count(self, h: Array) -> Array:
        """How many rows lie within each of `h` (sides or 1, *fits, k)."""
        limit = self._xp.minimum(h, np.finfo(h.dtype).max)
        return count_below(self.distance, limit, inclusive=True)

    def take(self, values: Array, ranks: Array) -> Array:
        """The values of the rows that are so many places from each side's nearest."""
        return self._xp.take_rows(values, self._xp.minimum(ranks, values.shape[-1] - 1))

    def distance_at(self, ranks: Array) -> Array:
        return self.take(self.distance, ranks)


class Folded(Distances):
    def __init__(self, sample: Sample) -> None:
        super().__init__(sample.distance)
        self.sample, self.axis = sample, sample.axis
        rows = dict(zip(COLUMNS, (sample.outcome, sample.treatment), strict=True))
        self.columns = {letter: values for letter, values in rows.items() if values is not None}
        self.levels = {letter: self._level(values) for letter, values in self.columns.items()}
        self.w = "" if sample.weight is None else "w"
        self.shares_rows = sample.runs is not None or sample.outcome.size > sample.distance.size

    def _level(self, values: Array) -> Array:
        return values[..., :1]

    def _values(self, more: dict[str, Array]) -> Values:
        weight = {} if self.sample.weight is None else {"w": self.sample.weight}
        levels = {letter: level for letter, level in self.levels.items() if letter not in more}
        return Values(self.columns | weight | more, levels)

    def table(
        self,
        terms: Terms,
        windowed: Terms | None = None,
        queries: Queries = "few",
        /,
        **more: Array,
    ) -> PowerSums | LineSums:
        """`more` are the rows' values of further letters."""
        return PowerSums(self.distance, self.axis, self._values(more), terms, windowed, queries)

    def observed(self, h: Array) -> Array:
        """As `count`, but of the caller's rows."""
        return self.count(h)

    def distance_of_row(self, rank: int) -> Array:
        """Of one of the caller's rows on each side: (sides, *fits)."""
        return self.distance_at(self._xp.full((1,) * self.sample.nearest.ndim, rank))[..., 0]

    def is_shared(self, h: Array) -> bool:
        """Whether several of the windows `h` (sides, *fits) lie in the same rows."""
        return h.size > self.distance[..., 0].size

    def sums_within(self, h: Array, terms: Terms, **more: Array) -> Sums:
        """Within one bandwidth for each side and fit: (powers, sides, *fits)."""
        if self.is_shared(h):
            sums = self.table(terms, **more).within(h[..., None])
            return {factor: values[..., 0] for factor, values in sums.items()}
        distance = self._xp.where(self.distance <= h[..., None], self.distance, np.inf)
        return PowerSums(distance, self.axis, self._values(more), terms, None, "none").overall()


class Line(Folded):
    def __init__(self, sample: Sample) -> None:
        assert sample.runs is not None
        self._runs = sample.runs
        super().__init__(sample)
        # One unit for all, and a power of two, so that dividing by it rounds nothing.
        unit = self._xp.ldexp(1.0, self._xp.frexp(sample.reach.max())[1])
        self.axis = self.axis._replace(unit=unit[None])

    def _level(self, values: Array) -> Array:
        return values.take(self._runs.start[1:, :1])

    def count(self, h: Array) -> Array:
        return self._runs.within(self.distance, h)

    def take(self, values: Array, ranks: Array) -> Array:
        return values.take(self._runs.rows(ranks))

    def distance_at(self, ranks: Array) -> Array:
        return self._runs.distance_at(self.distance, ranks)

    def table(
        self,
        terms: Terms,
        windowed: Terms | None = None,
        queries: Queries = "few",
        /,
        **more: Array,
    ) -> LineSums:
        values = self._values(more)
        return LineSums(self.distance, self._runs, self.axis.unit, values, terms, windowed, queries)

    def is_shared(self, h: Array) -> bool:
        return True


class Summed(Folded):
    """Cells, whose rows are in a query engine. They serve the first half of a fit."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        assert sample.totals is not None
        # Under survey weights each row has the same variance `v`.
        self._totals = Totals(sample.totals | {"wwv": sample.totals["ww"]}, {})
        self._before = self._xp.extend(sample.totals[""].cumsum(-1), 1, 0)

    def _level(self, values: Array) -> Array:
        return 0 * values[..., :1]

    def _values(self, more: dict[str, Array]) -> Values:
        return self._totals

    def observed(self, h: Array) -> Array:
        return self.take(self._before, self.count(h))

    def distance_of_row(self, rank: int) -> Array:
        return self.distance_at((self._before[..., 1:] <= rank).sum(-1, keepdims=True))[..., 0]


def layout_of(sample: Sample) -> Folded:
    if sample.totals is not None:
        return Summed(sample)
    return Folded(sample) if sample.runs is None else Line(sample)
