"""A table that lies in a query engine: the columns that a call names, and running a query on them.

Queries are written in narwhals, which is imported only once there is such a table.
"""

import functools
import importlib
import sys
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np

from jaxrd._data import column_names
from jaxrd._data.columns import Source
from jaxrd._errors import InputError

Frame: TypeAlias = Any  # narwhals's lazy frame
Expression: TypeAlias = Any  # narwhals's, or a number

MOST_ROWS = 10_000_000  # that are fetched for work that the engine cannot do
_PACKAGES = {"polars": "Polars", "duckdb": "DuckDB", "pyspark": "PySpark", "dask": "Dask"}
_TABLES = ("LazyFrame", "DuckDBPyRelation", "DataFrame")
# The arguments that have a value for each row, and those that may name a column or be a value.
_PER_ROW = ["y", "x", "w", "by", "given", "doubtful", "controls", "balance", "treatment"]
_PER_ROW += ["covariates", "weights", "survey_weights", "cluster", "sigma2", "benchmarks"]
_SOMETIMES = ("cutoff", "treated", "at")


def engine_of(data: object) -> str | None:
    """The name of the query engine, if `data` is a lazy table."""
    kind = type(data)
    package = kind.__module__.lstrip("_").partition(".")[0]
    is_lazy = kind.__name__ in _TABLES and (package, kind.__name__) != ("polars", "DataFrame")
    return _PACKAGES.get(package) if is_lazy else None


def narwhals() -> Any:
    return importlib.import_module("narwhals")


def listed(value: Any) -> list[Any]:
    """The entries of an argument that may name several columns."""
    is_sequence = isinstance(value, list | tuple) or len(getattr(value, "shape", ())) == 1
    entries = [] if value is None else list(value) if is_sequence else [value]
    return [entry.item() if isinstance(entry, np.generic) else entry for entry in entries]


class LazyTable:
    """In its `frame` the named columns have plain aliases, which no engine reads as syntax."""

    def __init__(self, data: Source, arguments: Mapping[str, object]) -> None:
        self.engine = str(engine_of(data))
        self.on_pass: Callable[[str], object] = lambda purpose: None
        self.refusal = "this function cannot work in a query engine"
        names = self._run("reading the names", lambda: names_of(data))
        self.aliases = {name: f"c{names.index(name)}" for name in _named(arguments, data, names)}
        places = {alias: names.index(name) for name, alias in self.aliases.items()}
        self.frame: Frame = self._run("reading", lambda: _selected(data, self.engine, places))
        self._types = self._run("reading the types", self.frame.collect_schema)

    def column(self, name: Hashable) -> Expression:
        return narwhals().col(self.aliases[name])

    def type_of(self, name: Hashable) -> Any:
        return self._types[self.aliases[name]]

    def collect(self, query: Frame, purpose: str) -> Any:
        """One pass over the table. The result is a narwhals table in memory."""
        self.on_pass(purpose)
        options = {"engine": "streaming"} if self.engine == "Polars" else {}
        return self._run(purpose, lambda: query.collect(**options))

    def columns_of(self, collected: Any) -> dict[Hashable, Source]:
        """The caller's columns among those `collected`, under their own names."""
        found = {name: alias for name, alias in self.aliases.items() if alias in collected.columns}
        return {name: self._native(collected[alias], alias) for name, alias in found.items()}

    def _native(self, column: Any, alias: str) -> Source:
        """DuckDB hands an enum to Arrow without saying that its labels have an order."""
        native, kind = column.to_native(), self._types[alias]
        if self.engine != "DuckDB" or kind != narwhals().Enum:
            return native
        arrow, compute = map(importlib.import_module, ("pyarrow", "pyarrow.compute"))
        levels = arrow.array(kind.categories)
        codes = compute.index_in(native.cast(levels.type), levels).combine_chunks()
        return arrow.DictionaryArray.from_arrays(codes, levels, ordered=True)

    @functools.cached_property
    def fetched(self) -> dict[Hashable, Source]:
        """Every row of the named columns. Counting first stops at the limit."""
        first = self.frame.select(next(iter(self.aliases.values()))).head(MOST_ROWS + 1)
        if self.collect(first.select(narwhals().len()), "counting rows").item(0, 0) > MOST_ROWS:
            raise InputError(
                f"data has over {MOST_ROWS:,} rows, too many to fetch from {self.engine}, and "
                f"{self.refusal}. Filter it to the rows near the cutoff, take a sample, or if it "
                "fits in memory collect it yourself."
            )
        return self.columns_of(self.collect(self.frame, "fetching the columns"))

    def _run(self, purpose: str, work: Callable[[], Any]) -> Any:
        try:
            return work()
        except Exception as error:
            raise InputError(
                f"{self.engine} failed while {purpose}: {type(error).__name__}: {error}\n"
                "Check that the table's files stay in place, and that its own query runs."
            ) from error


def _named(arguments: Mapping[str, object], data: Source, names: list[Hashable]) -> list[Hashable]:
    found = []
    for argument in _PER_ROW:
        value = arguments.get(argument)
        for name in (given := listed(value)):
            if not column_names.is_name(name) or len(given) > 2 * len(names) + 8:
                raise InputError(
                    f"{argument} is not a column's name, and the rows of a lazy table have no "
                    "order to match it by. Add it to the table as a column, and pass its name."
                )
            column_names.require(argument, name, data, names)
            found.append(name)
    for argument in _SOMETIMES:
        values = arguments.get(argument)
        for value in values if isinstance(values, list | tuple) else [values]:
            found += [value] if isinstance(value, str) and value in names else []
    return found


def names_of(data: Source) -> list[Hashable]:
    return list(data.collect_schema() if engine_of(data) == "Polars" else data.columns)


def _selected(data: Source, engine: str, places: Mapping[str, int]) -> Frame:
    """By position: narwhals hands names on as they are, and engines read dots and stars in them."""
    if engine == "DuckDB":
        nth = sys.modules["duckdb"].SQLExpression
        data = data.select(*(nth(f"#{k + 1}").alias(alias) for alias, k in places.items()))
    elif engine == "Polars":
        data = data.select(**{alias: sys.modules["polars"].nth(k) for alias, k in places.items()})
    elif engine == "PySpark":
        data = data.toDF(*(f"c{k}" for k in range(len(data.columns)))).select(*places)
    else:
        aliases = {data.columns[k]: alias for alias, k in places.items()}
        data = data[list(aliases)].rename(columns=aliases)
    return narwhals().from_native(data)
