"""Columns of labels from every library, and the one that a fit absorbs."""

import datetime
import decimal
import io
import uuid

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxrd
from jaxrd._data import ordering
from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import FitOptions
from tests.helpers import read_study, sample

NAMES = ["b", None, "c", "a", "b"]


@pytest.mark.parametrize(
    "column",
    [
        NAMES,
        pd.Series(NAMES),
        pd.Series(NAMES, dtype=object),
        pd.Series(NAMES, dtype=pd.ArrowDtype(pa.string())),
        pd.Categorical(NAMES, ["a", "unused", "b", "c"]),
        pl.Series(NAMES),
        pl.Series(NAMES, dtype=pl.Categorical),
        pl.Series(NAMES, dtype=pl.Enum(["a", "unused", "b", "c"])),
        pa.array(NAMES),
        pa.array(NAMES).dictionary_encode(),
        pa.array(NAMES, pa.string_view()).dictionary_encode(),
        pa.chunked_array([NAMES[:2], NAMES[2:]]),
    ],
)
def test_every_library_gives_the_same_codes(column):
    codes, levels = Inputs().labels("by", column)
    assert (codes.tolist(), levels) == ([1, -1, 2, 0, 1], ["a", "b", "c"])


def test_levels_too_rare_to_be_in_a_sample_are_found():
    text = np.array(["m", "q"] * 10_000)
    text[[1, 7, 13]] = "z", "a", "n"
    codes, levels = Inputs().labels("by", text)
    assert levels == ["a", "m", "n", "q", "z"]
    np.testing.assert_array_equal(np.array(levels)[codes], text)


def test_the_labels_with_the_most_levels_are_absorbed():
    (y, x), row = sample(), np.arange(600)
    labels = {name: np.char.add("s", (row % k).astype(str)) for name, k in [("a", 21), ("b", 50)]}
    study = read_study(y, x, FitOptions(covariates=labels))
    assert (study.names.absorbed, len(study.names.covariates)) == ("b", 20)
    rows = np.array([3, 53, 7, 10])  # s3, s3, s7 and s10, which sorts first
    assert ordering.gather(study, rows, x[rows]).absorbed.tolist() == [1, 1, 2, 0]
    assert read_study(y, x, FitOptions(covariates=labels["a"])).covariates is None
    assert read_study(y, x, FitOptions(covariates=labels), absorbs=False).absorbed is None
    few = pd.Categorical(row % 20)
    assert read_study(y, x, FitOptions(covariates=few)).absorbed is None


Y, X = sample()
ROW = np.arange(600)
ORDER = ["before", "after"]
PERIOD = np.array(ORDER)[ROW % 2].tolist()
ARROW = pa.DictionaryArray.from_arrays(pa.array(ROW % 2, pa.uint8()), ORDER, ordered=True)


@pytest.mark.parametrize(
    "column",
    [
        pl.Series(PERIOD, dtype=pl.Enum(ORDER)),
        ARROW,
        pa.chunked_array([ARROW[:7], ARROW[7:]]),
        pd.Series(pd.arrays.ArrowExtensionArray(ARROW)),
    ],
)
def test_a_declared_order_holds(column):
    assert Inputs().labels("by", column).levels == ORDER
    assert Inputs().numeric("y", column).tolist() == (ROW % 2).tolist()


@pytest.mark.parametrize(
    "convert", [list, np.array, pd.Series, pd.Categorical, pl.Series, pa.array]
)
def test_blank_labels_are_missing(convert):
    column = convert(["yes", "", "no", " ", "yes"])
    inputs = Inputs()
    codes, levels = inputs.labels("by", column)
    assert (codes.tolist(), levels, inputs.n_dropped) == ([1, -1, 0, -1, 1], ["no", "yes"], 2)
    assert Inputs().regressors("covariates", column).names == ["covariates[0]=yes"]
    np.testing.assert_array_equal(Inputs().numeric("y", column), [1, np.nan, 0, np.nan, 1])


@pytest.mark.parametrize(
    "column",
    [
        [9, 10, "9", "10", "11"],
        [9.0, 10.0, "009", "10.0", b"11"],
        [*pd.to_datetime(["2009", "2010"]), "2009-01-01", datetime.date(2010, 1, 1), "2011-01-01"],
        pd.Categorical([9, 10, "9", "10", "11"], [9, 10, "10", "11", "9"]),
    ],
)
def test_one_label_in_two_types(column):
    inputs = Inputs()
    assert inputs.labels("cluster", column).codes.tolist() == [0, 1, 0, 1, 2]
    assert "are one" in inputs.notes[0][1]


def test_text_that_differs_from_text_stays_apart():
    assert len(Inputs().labels("cluster", ["007", "7", 8]).levels) == 3
    with pytest.warns(jaxrd.JaxrdWarning, match="'17' and '17.0'"):
        Inputs().labels("cluster", ["17", "17.0"])


@pytest.mark.parametrize("convert", [pd.Series, pd.Categorical, pl.Series, pa.array, list])
def test_dates_as_groups_keep_their_zone(convert):
    wave = pd.Series(pd.to_datetime(np.where(ROW % 2, "2021", "2020"))).dt.tz_localize("Asia/Tokyo")
    M = {"2021-01-01": 2, wave[0].tz_convert("UTC"): 1}
    table = jaxrd.honest_batch(Y, X, by=convert(wave), M=M)
    assert table.M.tolist() == [1, 2]
    assert table.to_frame().group.tolist() == wave[:2].tolist()
    assert table.to_dict()["group"][0].startswith("2020-01-01")
    assert "2020-01-01 " in str(table)
    assert "00:00" not in str(table)


@pytest.mark.parametrize("first", ["-3", "+3", " 3", "3.0"])
def test_numbers_as_text_are_noted(first):
    inputs = Inputs()
    inputs.regressors("covariates", [first, "4", "5"])
    assert "is text" in inputs.notes[0][1]


KEYS = [1, 0, 1, None]


@pytest.mark.parametrize(
    "column",
    [
        pl.Series([k if k is None else 10**20 + k for k in KEYS], dtype=pl.Int128),
        pl.Series([k if k is None else decimal.Decimal(k) for k in KEYS]),
        pl.Series([k if k is None else datetime.time(k) for k in KEYS]),
        pl.Series([k if k is None else bytes([65 + k]) for k in KEYS]),
        pa.array([k if k is None else uuid.UUID(int=k + 1).bytes for k in KEYS], pa.uuid()),
        pa.array([k if k is None else "ab"[k] for k in KEYS], pa.string_view()),
        pa.RunEndEncodedArray.from_arrays([1, 2, 3, 4], KEYS),
    ],
    ids=lambda column: str(getattr(column, "dtype", None) or column.type),
)
def test_labels_of_unusual_types(column):
    assert Inputs().labels("by", column).codes.tolist() == [1, 0, 1, -1]


@pytest.mark.parametrize("convert", [pd.Series, pl.Series, pa.array])
@pytest.mark.parametrize("entries", [[[1], [2, 3]], [{"a": 1, "b": "c"}, {"a": 2, "b": "d"}]])
@pytest.mark.parametrize("option", ["y", "x", "cluster", "covariates", "weights"])
def test_nested_columns_are_refused_by_name(convert, entries, option):
    with pytest.raises(jaxrd.InputError, match=f"^{option}"):
        jaxrd.honest(**{"y": Y, "x": X, option: convert(entries * 300)})


@pytest.mark.parametrize(
    ("file", "options", "advice"),
    [
        ("y;x\n1;2", {}, "separator=';'"),
        ("My title\n1", {}, "skip_rows="),
        ("y,x\n.,1\n2,1", {}, "null_values="),
        ('y,x\n"1,5",1', {}, "decimal_comma="),
        ("y,x\na,1\nb,1\nc,1", {}, "replace_strict"),
        ("y,x\n1,01/02/2020", {"cutoff": "2020-01-01"}, "str.to_date"),
        ("y,x\n1,1\n2,2", {"cluster": ["x", "y", "x"]}, "pl.struct"),
        ("y,x\n1,1", {"subset": 1}, "data.filter"),
    ],
)
def test_advice_is_for_the_callers_library(file, options, advice):
    data = pl.read_csv(io.StringIO(file))
    for table in (data, data.lazy()):
        with pytest.raises(jaxrd.InputError, match=advice):
            jaxrd.honest("y", "x", data=table, **options)
    for table in (data.to_arrow(), duckdb.from_arrow(data.to_arrow())):
        with pytest.raises(jaxrd.InputError) as caught:
            jaxrd.honest("y", "x", data=table, **options)
        assert "as with" not in str(caught.value)


TABLE = pd.DataFrame({"y": Y, "x": X, "size": 1})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x": pl.col("x")}, "x is an expression"),
        ({"covariates": ["size", pl.col("x") ** 2]}, "covariates is an expression"),
        ({"covariates": [pl.col("size")]}, "covariates is an expression"),
        ({"cluster": duckdb.ColumnExpression("x")}, "cluster is an expression"),
        ({"weights": TABLE.count}, r"data\['count'\]"),
        ({"y": iter(Y)}, r"list\(\.\.\.\)"),
        ({"y": None}, "y is None"),
        ({"y": TABLE}, "y is a table"),
        ({"y": set(Y)}, "no order"),
        ({"data": "rows.csv"}, "names a file"),
        ({"data": TABLE.groupby("size")}, "honest_batch"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_column_is_named(change, cause):
    with pytest.raises(jaxrd.InputError, match=cause):
        jaxrd.honest(**{"y": "y", "x": "x", "data": TABLE} | change)
