"""Text where numbers belong, the names of columns, and the habits of other packages."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxrd
from jaxrd._data.keywords import FitOptions
from tests.helpers import applied, assert_same, read_study

COLUMNS = applied()
DATA = pd.DataFrame(
    {
        **{name: COLUMNS[name] for name in ("y", "x", "cluster", "weights")},
        "d": COLUMNS["treatment"].astype("int8"),
        "age": np.round(40 + 5 * COLUMNS["covariates"][:, 0]).astype(int),
        "b": COLUMNS["covariates"][:, 1],
    }
)
FUZZY = {"M": (2, 0.5), "h": 0.6}


def through_csv(data, **options):
    return pd.read_csv(io.StringIO(data.to_csv(index=False, **options)))


@pytest.mark.parametrize("row", [0, 700])
@pytest.mark.parametrize(
    ("column", "call"),
    [
        ("y", lambda data: jaxrd.honest("y", "x", data=data)),
        ("x", lambda data: jaxrd.honest("y", "x", data=data)),
        ("d", lambda data: jaxrd.honest("y", "x", data=data, treatment="d")),
        ("age", lambda data: jaxrd.honest("y", "x", data=data, covariates=["b", "age"])),
        ("age", lambda data: jaxrd.honest("y", "x", data=data, cutoff="age")),
        ("weights", lambda data: jaxrd.honest("y", "x", data=data, weights="weights")),
        ("cluster", lambda data: jaxrd.honest("y", "x", data=data, cluster="cluster")),
        ("b", lambda data: jaxrd.honest_batch(["y", "b"], "x", data=data)),
        ("b", lambda data: jaxrd.monotone("y", ["x", "b"], data=data, treated="d", C=1)),
        ("b", lambda data: jaxrd.honest_regression("y", "d", data=data, doubtful="b", bound=1)),
    ],
)
def test_the_stray_entry_of_a_csv_is_the_one_blamed(column, call, row):
    dirty = DATA.astype({column: object})
    dirty.loc[row, column] = "."
    for data in (through_csv(dirty), dirty):
        with pytest.raises(jaxrd.InputError, match=rf"{column}\)? holds.* '\.' in row {row},"):
            call(data)


@pytest.mark.parametrize("spell", ["{:.2f}%".format, "${:,.0f}".format, "{:.1f}".format])
def test_formatted_numbers_never_become_indicators(spell):
    with pytest.raises(jaxrd.InputError, match=r"covariates \(b\) holds.*make the column categ"):
        jaxrd.honest("y", "x", data=DATA.assign(b=(999 * DATA.b).map(spell)), covariates="b")


def test_labels_that_look_like_numbers_stay_labels():
    grade = np.array(["K", "1", "2"])[DATA.cluster % 3]
    expected = jaxrd.honest(DATA.y, DATA.x, covariates=np.c_[grade == "1", grade == "2"], M=2)
    for labels in (pd.Categorical(grade), (DATA.cluster % 3).astype(str)):
        assert_same(jaxrd.honest(DATA.y, DATA.x, covariates=labels, M=2), expected)


@pytest.mark.parametrize("variant", ["süd", "Süd ", "Süd.", "Su\u0308d"])
def test_a_label_spelled_in_two_ways(variant):
    region = [variant, *np.array(["Nord", "Süd"])[DATA.cluster[1:] % 2].tolist()]
    with pytest.warns(jaxrd.JaxrdWarning, match="count as two"):
        read_study(DATA.y, DATA.x, FitOptions(covariates=region))
    read_study(DATA.y, DATA.x, FitOptions(covariates=pd.Categorical(region)))


@pytest.mark.parametrize("convert", [list, pd.Categorical, pl.Series, pa.array])
@pytest.mark.parametrize(
    "answers", [("No", "Yes"), ("false", "TRUE"), ("untreated", "treated"), ("2. No", "1. Yes")]
)
def test_two_answers_in_a_plain_order_are_0_and_1(answers, convert):
    treatment = convert([None, *np.array(answers)[DATA.d[1:]].tolist()])
    fit = jaxrd.honest(DATA.y, DATA.x, treatment=treatment, **FUZZY)
    assert_same(fit, jaxrd.honest("y", "x", data=DATA[1:], treatment="d", **FUZZY))
    study = read_study(treatment, DATA.x, FitOptions())
    assert study.notes == [("Coding", f"in y, {answers[1]!r} is 1 and {answers[0]!r} is 0")]


@pytest.mark.parametrize("labels", [{0: "No", 1: "Yes"}, {0: "Working", 1: "Retired"}])
def test_value_labels_from_stata(labels):
    file = io.BytesIO()
    DATA.to_stata(file, write_index=False, value_labels={"d": labels})
    file.seek(0)
    data, expected = pd.read_stata(file), jaxrd.honest("d", "x", data=DATA, M=0, h=1).estimate
    assert jaxrd.honest("d", "x", data=data, M=0, h=1).estimate == expected
    table = jaxrd.honest_batch(["y", "d"], "x", data=data, M=0, h=1)
    assert table.estimate[1] == pytest.approx(expected)


@pytest.mark.parametrize(
    "names",
    [np.array, pd.Index, pd.Series, pl.Series, pa.array, tuple, lambda v: dict.fromkeys(v).keys()],
)
@pytest.mark.parametrize("new", [["age", "b"], [2019, 2020]])
def test_column_names_in_any_sequence(names, new):
    data, options = DATA.rename(columns={"age": new[0], "b": new[1]}), {"M": 2, "h": 0.6}
    fit = jaxrd.honest("y", "x", data=data, covariates=names(new), **options)
    assert_same(fit, jaxrd.honest("y", "x", data=DATA, covariates=["age", "b"], **options))
    assert jaxrd.honest_batch(names(new), "x", data=data, **options).outcome.tolist() == new
    older = DATA.age > 40
    fit = jaxrd.monotone("y", names(new), data=data, treated=older, cutoff=[40, 0], C=1)
    expected = jaxrd.monotone(DATA.y, np.c_[DATA.age - 40, DATA.b], treated=older, C=1)
    assert fit.estimate == pytest.approx(expected.estimate)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": pd.concat([DATA, DATA[["x"]]], axis=1)}, "2 columns of the same name"),
        ({"data": DATA.assign(b=np.nan), "covariates": ["age", "b"]}, r"\(b\) misses 900"),
        ({"data": DATA.rename(columns={"x": "SCORE"}), "x": "Score"}, "Did you mean 'SCORE'"),
        ({"data": DATA.rename(columns={"x": " x"})}, "Did you mean ' x'"),
        ({"data": DATA.set_index("x")}, "reset_index"),
        ({"data": through_csv(DATA, sep=";")}, "sep=';'"),
        ({"data": DATA.assign(y=DATA.y.astype(str).str.replace(".", ","))}, "decimal=','"),
        ({"covariates": "age + b"}, "several names as a list"),
        ({"y": np.where(DATA.d, "red", "blue")}, "'blue' and 'red'.*not plain which is 1"),
        ({"y": [*np.where(DATA.d, "yes", "no")[1:], "?"]}, r"'\?' in row 899, which is neither"),
        ({"y": pd.cut(DATA.y, 3, labels=list("abc"))}, "'[abc]' in row 0, a label.*map"),
        ({"covariates": pd.date_range("2020", periods=900, tz="UTC")}, "not a number"),
        ({"c": 0}, "write cutoff="),
        ({"covs": "b"}, "write covariates="),
        ({"fuzzy": "d"}, "write treatment="),
        ({"p": 2}, "write order="),
        ({"deriv": 1}, "write derivative="),
        ({"subset": DATA.d}, r"data=data\[rows\]"),
        ({"opt.criterion": "MSE"}, "write criterion="),
        ({"kernel": "tri"}, "Did you mean 'triangular'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_message_names_the_cause(change, message):
    with pytest.raises(jaxrd.InputError, match=message):
        jaxrd.honest(**{"y": "y", "x": "x", "data": DATA} | change)


def test_a_formula_is_translated():
    with pytest.raises(jaxrd.InputError, match=r"honest\('y', 'x', data=data\)"):
        jaxrd.honest("y ~ x", data=DATA)
    call = r"bandwidth\('y', 'x', data=data, treatment='d', covariates=\['age', 'b'\]\)"
    with pytest.raises(jaxrd.InputError, match=call):
        jaxrd.bandwidth("y | d ~ x | age + b", DATA)
    named = jaxrd.honest("a~b", "x", data=DATA.rename(columns={"y": "a~b"}), M=2)
    assert_same(named, jaxrd.honest("y", "x", data=DATA, M=2))
