"""A call about one score of a lazy table, as expressions that its engine evaluates.

A few fetched rows go through the ordinary readers, which check the call and name its parts.
"""

import dataclasses
import functools
import operator
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, cast

import numpy as np

from jaxrd._data import by_group, rounding
from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import Columns, FitOptions
from jaxrd._data.labels import Labels
from jaxrd._data.lazy_table import Expression, Frame, LazyTable, listed, narwhals
from jaxrd._data.request import BY_GROUP, Request, read_request, with_groups
from jaxrd._data.spellings import BLANKS
from jaxrd._errors import InputError
from jaxrd._numerics.types import Floats, Indices

MOST_GROUPS, MOST_REGRESSORS = 20_000, 50
_FIRST_ROWS, _FEW_GROUPS = 1000, 32
_MICROSECONDS = {"hour": 3600 * 10**6, "minute": 60 * 10**6, "second": 10**6, "microsecond": 1}
_A_DAY = 86_400 * 10**6


class NeedsRowsError(Exception):
    """The engine cannot do this, for the reason given, so every row must be fetched."""


class LazyStudy:
    """Its `frame` adds these columns to the table's.

    `d` is the distance from the cutoff, and `right` the side. `missing` marks incomplete rows, and
    `unused` those in the donut or of no weight. `g` is the group's key.
    """

    table: LazyTable
    chosen: FitOptions
    request: Request  # for the first rows
    frame: Frame
    weight: Expression | None
    outcomes: list[Hashable]
    clusters: list[Hashable]
    complete: list[Hashable]  # the columns that a row must have
    is_batch: bool
    width: int  # how many columns are fetched
    _call: tuple[Any, Any, Any]
    _fetched: list[str]
    _first: dict[Hashable, Any]
    _levels: dict[Hashable, tuple[Floats, Expression]]  # where the first rows' would not do
    _own_cutoffs: bool
    _keys: Any
    _groups: Labels | None

    def __init__(
        self,
        y: Any,
        x: Any,
        chosen: FitOptions,
        batch: bool = False,
        by: Columns | None = None,
        complete: Sequence[Hashable] = (),
    ) -> None:
        """`y` may be `None`. A row must also have the columns that are to be `complete`."""
        assert isinstance(chosen.data, LazyTable)
        self.table, self.chosen, self._call = chosen.data, chosen, (y, x, by)
        self.is_batch, self._levels = batch, {}
        nw, table, weights = (
            narwhals(),
            self.table,
            listed(chosen.weights) + listed(chosen.survey_weights),
        )
        self.outcomes, self.clusters = listed(y), listed(chosen.cluster)
        self._own_cutoffs = isinstance(chosen.cutoff, str) and chosen.cutoff in table.aliases
        shared = [x, *[chosen.cutoff] * self._own_cutoffs, *self.clusters, *listed(by)]
        for names in (chosen.treatment, weights, chosen.covariates, chosen.sigma2):
            shared += listed(names)
        self._fetched = [table.aliases[name] for name in dict.fromkeys([*self.outcomes, *shared])]
        self.complete = [*shared, *complete, *([] if batch else self.outcomes)]
        self.width, missing = len(self._fetched), _any(map(self.lacks, self.complete))
        frame, self._keys, self._groups = table.frame, np.zeros(1), None
        if by is not None:
            _require_shared_options(chosen)
            frame = frame.with_columns(g=self._key(listed(by)))
            self._keys, self._groups = self._read_groups(frame, by)
        first = self.fetch(frame.filter(~missing).head(_FIRST_ROWS), "reading the first rows")
        if not len(first):
            raise NeedsRowsError("it has no row without a missing value")
        self._first = table.columns_of(first)
        self.request = self.read(first, probes=False)
        study, specification = self.request[:2]
        if study.score.cutoffs.size > 1:
            raise NeedsRowsError("several cutoffs cannot share its passes")
        offset = self._offset(x)
        self.weight = self.number(weights[0]) if weights else None
        unused = offset.abs() < specification.donut if specification.donut else nw.lit(False)
        self.frame = frame.with_columns(
            d=offset.abs(),
            right=offset >= 0 if specification.treated in (">=", "<") else offset > 0,
            missing=missing,
            unused=unused if self.weight is None else unused | (self.weight == nw.lit(0.0)),
        )

    @property
    def groups(self) -> int:
        return 1 if self._groups is None else len(self._groups.levels)

    @property
    def keys(self) -> list[str]:
        """What a query groups by, to have sums for each group."""
        return [] if self._groups is None else ["g"]

    def codes_of(self, collected: Any) -> Indices:
        """The group of each row, or -1."""
        if self._groups is None:
            return np.zeros(len(collected), np.intp)
        known = dict(zip(self._keys.tolist(), self._groups.codes.tolist(), strict=True))
        codes = collected["g"].replace_strict(known, default=-1, return_dtype=narwhals().Int64)
        return codes.fill_null(-1).to_numpy()

    def confine(self, low: float, high: float) -> None:
        """To the rows whose score, on the scale of `Score.x`, lies between these."""
        nw, cutoff = narwhals(), float(self.request.study.score.cutoffs)
        offset = nw.when(nw.col("right")).then(nw.col("d")).otherwise(-1 * nw.col("d"))
        is_outside = (offset < low - cutoff) | (offset > high - cutoff)
        self.frame = self.frame.with_columns(unused=nw.col("unused") | is_outside)

    def fetch(self, rows: Frame, purpose: str) -> Any:
        return self.table.collect(rows.select(*self._fetched, *self.keys), purpose)

    def read(self, collected: Any, *, probes: bool = True) -> Request:
        """The ordinary request for some fetched rows."""
        y, x, by = self._call
        y = np.zeros(len(collected)) if y is None else y
        chosen = dataclasses.replace(self.chosen, data=self.table.columns_of(collected))
        varies: Any = None if by is None else "M"
        request = read_request(
            y, x, chosen, batch=self.is_batch, varies=varies, probes=probes and by is None
        )
        if self._groups is not None:
            groups = Labels(self.codes_of(collected), self._groups.levels)
            request = with_groups(request, groups, by, chosen, probes)
        if request.study.faults:
            raise NeedsRowsError("a bad value or a missing bound fails some of its fits")
        return request

    def lacks(self, name: Hashable) -> Expression:
        """Null, NaN and blank text are all missing."""
        nw, column, kind = narwhals(), self.table.column(name), self.table.type_of(name)
        if kind in (nw.String, nw.Categorical, nw.Enum):
            is_blank = column.cast(nw.String).str.strip_chars(BLANKS) == ""
            return column.is_null() | is_blank.fill_null(True)
        if kind.is_float():
            # DuckDB infers from a Parquet file's finite range that the column itself has no NaN.
            return column.is_null() | (column.abs() + np.inf).is_nan()
        return column.is_null()

    def number(self, name: Hashable) -> Expression:
        if not self.is_number(name):
            raise NeedsRowsError(f"{name!r} must be cast to numbers for the engine to sum it")
        return self.table.column(name).cast(narwhals().Float64)

    def level(self, name: Hashable) -> Floats:
        """Each group's typical value. Sums are about it, so that a large offset costs no digits."""
        if name in self._levels:
            return self._levels[name][0]
        values = Inputs().numeric("y", self._first[name])
        values = np.sort(values[np.isfinite(values)])
        return np.full(self.groups, values[len(values) // 2] if len(values) else 0.0)

    def move_levels(self, shifts: dict[Hashable, Floats]) -> None:
        values = GroupValues(self, "level")
        for name, shift in shifts.items():
            self._levels[name] = (level := self.level(name) + shift), values(level)
        self.frame = values.added_to(self.frame)
        vars(self).pop("covariates", None)

    def centred(self, name: Hashable) -> Expression:
        level = self._levels[name][1] if name in self._levels else float(self.level(name)[0])
        return self.number(name) - level

    def columns(self, outcome: Hashable) -> list[Expression]:
        """The outcome and any treatment, centred."""
        return [self.centred(name) for name in (outcome, *listed(self.chosen.treatment))]

    @functools.cached_property
    def covariates(self) -> dict[str, Expression]:
        """By name. A label gives an indicator for each level but the first."""
        found, nw = {}, narwhals()
        for name in listed(self.chosen.covariates):
            if self.is_number(name):
                found[str(name)] = self.centred(name)
                continue
            key = self._key([name])
            keys, labels = self._read_groups(self.frame.with_columns(g=key), name)
            for code, level in enumerate(labels.levels[1 : MOST_REGRESSORS + 2], 1):
                found[f"{name}={level}"] = (key == keys[labels.codes == code][0]).cast(nw.Float64)
        if len(found) > MOST_REGRESSORS:
            raise NeedsRowsError(f"the engine takes up to {MOST_REGRESSORS} covariates and levels")
        return found

    def is_number(self, name: Hashable) -> bool:
        kind = self.table.type_of(name)
        return kind.is_numeric() or kind == narwhals().Boolean

    def _key(self, names: list[Hashable]) -> Expression:
        """One whole number or text for each label, which every engine can look up."""
        nw, columns = narwhals(), list(map(self.table.column, names))
        if len(names) == 1 and self.table.type_of(names[0]) in (nw.Int64, nw.Int32):
            return columns[0]
        parts = [column.cast(nw.String) for column in columns]
        return parts[0] if len(parts) == 1 else nw.concat_str(parts, separator="\x1f")

    def _read_groups(self, frame: Frame, by: Any) -> tuple[Any, Labels]:
        """The distinct keys `g`, and their labels."""
        aliases = [self.table.aliases[name] for name in dict.fromkeys(listed(by))]
        distinct = frame.filter(~_any(map(self.lacks, listed(by)))).select("g", *aliases).unique()
        found = self.table.collect(distinct.head(MOST_GROUPS + 1), "listing the labels")
        if not len(found):
            raise NeedsRowsError("it has no row without a missing value")
        if len(found) > MOST_GROUPS:
            raise NeedsRowsError(f"the engine takes up to {MOST_GROUPS:,} groups")
        keys = np.array(found["g"].to_list(), object)
        return keys, Inputs(self.table.columns_of(found)).labels("by", by)

    def _offset(self, x: Hashable) -> Expression:
        """`x` less its cutoff, as `read_score` takes it."""
        nw, score, cutoff = narwhals(), self.request.study.score, cast(Any, self.chosen.cutoff)
        if score.has_dates:
            if self._own_cutoffs:
                return (self._clock(x, x) - self._clock(cutoff, x)).cast(nw.Float64) / _A_DAY
            since = score.origin - np.datetime64("0000-12-31")
            origin = int(since / np.timedelta64(1, "D")) * _A_DAY
            origin += int(since % np.timedelta64(1, "D") / np.timedelta64(1, "us"))
            return (self._clock(x, x) - nw.lit(origin, nw.Int64)).cast(nw.Float64) / _A_DAY
        values = self.number(x)
        if self._own_cutoffs:
            offset = values - self.number(cutoff)
            is_noise = offset.abs() <= rounding.NOISE_64 * self.number(cutoff).abs()
            offset = nw.when(is_noise).then(0.0).otherwise(offset)
            if nw.Float32 not in (self.table.type_of(x), self.table.type_of(cutoff)):
                return offset
            is_on = values.cast(nw.Float32) == self.number(cutoff).cast(nw.Float32)
        else:
            point = float(score.given[0])
            offset, stored = values - point if point else values, float(np.float32(point))
            if stored != point and self.table.type_of(x) == nw.Float32:
                on = self.table.frame.filter(values == stored).head(1).select(nw.len())
                is_stored = self.table.collect(on, "looking for rows on the cutoff").item(0, 0)
                return values - stored if is_stored else offset
            if stored == point or not rounding.is_what_float32_prints(score.given):
                return offset
            is_on = values == stored
        return nw.when(is_on).then(0.0).otherwise(offset)

    def _clock(self, name: Hashable, x: Hashable) -> Expression:
        """Microseconds on the clock of `x`, from the parts that every engine can give."""
        nw, kind = narwhals(), self.table.type_of(name)
        if kind not in (nw.Date, nw.Datetime):
            raise NeedsRowsError(f"{name!r} must be cast to dates for the engine to subtract it")
        column, zone = self.table.column(name), getattr(self.table.type_of(x), "time_zone", None)
        if zone and getattr(kind, "time_zone", None) not in (None, zone):
            column = column.dt.convert_time_zone(zone)

        def part(unit: str) -> Expression:
            return getattr(column.dt, unit)().fill_null(0).cast(nw.Int64)

        years = part("year") - 1
        days = 365 * years + years // 4 - years // 100 + years // 400 + part("ordinal_day")
        times = [part(unit) * size for unit, size in _MICROSECONDS.items() if kind != nw.Date]
        return functools.reduce(operator.add, times, days.cast(nw.Int64) * _A_DAY)


class GroupValues:
    """Numbers that differ between groups, and maybe between sides, as expressions in a query."""

    def __init__(self, study: LazyStudy, prefix: str = "v") -> None:
        self._prefix = prefix
        self._study, self._columns, self._defined = study, dict[str, Expression](), dict[str, Any]()

    def __call__(self, values: Floats) -> Expression:
        """From (groups,) or (sides, groups)."""
        nw, study, values = narwhals(), self._study, np.nan_to_num(values)
        if (values == values.flat[0]).all():
            return nw.lit(float(values.flat[0]))
        if values.ndim == 2:
            if (values[0] == values[1]).all():
                return self(values[0])
            return nw.when(nw.col("right")).then(self(values[1])).otherwise(self(values[0]))
        assert study._groups is not None
        name, by_key = f"{self._prefix}{len(self._columns)}", values[study._groups.codes].tolist()
        self._columns[name] = nw.col("g").replace_strict(
            study._keys.tolist(), by_key, default=0.0, return_dtype=nw.Float64
        )
        return nw.col(name)

    def column(self, expression: Expression) -> Expression:
        """The same, but computed once however many terms use it."""
        self._defined[name := f"e{len(self._defined)}"] = expression
        return narwhals().col(name)

    def added_to(self, frame: Frame) -> Frame:
        """Some engines look a key up by trying each, so with many a join is quicker."""
        if self._columns and self._study.groups > _FEW_GROUPS:
            keys = self._study.frame.select("g").drop_nulls().unique()
            frame = frame.join(keys.with_columns(**self._columns), on="g", how="left")
        elif self._columns:
            frame = frame.with_columns(**self._columns)
        return frame.with_columns(**self._defined) if self._defined else frame


def _require_shared_options(chosen: FitOptions) -> None:
    for name in BY_GROUP:
        value = getattr(chosen, name)
        names_sides = name == "h" and by_group.names_sides(value)
        if by_group.is_labelled(value) and not names_sides:
            raise NeedsRowsError(f"the engine takes no {name} by group")


def _any(conditions: Iterable[Expression]) -> Expression:
    return functools.reduce(operator.or_, conditions)


def changed_between_passes(table: LazyTable, found: int, expected: int) -> InputError:
    return InputError(
        f"data changed between two passes: {table.engine} gave {found:,} rows near the cutoff "
        f"where it had {expected:,}. A file may have come or gone, or its query may sample at "
        "random. Write the table out, or cache it, and pass that."
    )
