"""Options by group, and faults that fail only their own rows."""

import numpy as np
import pandas as pd
import pytest

import jaxrd

pytestmark = pytest.mark.filterwarnings("ignore::jaxrd.JaxrdWarning")

OWN = {
    "cutoff": {"c": 0.2, "a": 0.0, "b": -0.25},
    "treated": {"b": "<=", "a": ">", "c": ">="},
    "h": {"a": 0.5, "c": (0.4, 0.6), "b": 0.7},
    "M": {"c": 3, "b": 2, "a": 1},
}
FIELDS = ("estimate", "std_error", "max_bias", "ci_lower", "n_left", "n_right", "n_dropped")


def shops(n=2400):
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, n).round(2)  # so that rows lie on the cutoffs
    data = pd.DataFrame({"x": x, "store": random.choice(list("abc"), n), "w": 1.0})
    data["sales"], data["ratio"], data["z"] = (x >= 0) + random.normal(size=(3, n))
    data.loc[::50, "ratio"] = np.nan
    return data


def batch(data=None, **options):
    data = shops() if data is None else data
    return jaxrd.honest_batch(
        ["sales", "ratio"], "x", data=data, **{"by": "store", "M": 1} | options
    )


@pytest.mark.parametrize("wrap", [dict, pd.Series])
@pytest.mark.parametrize("names", [["cutoff"], ["treated"], ["h"], list(OWN)])
def test_each_row_equals_the_single_call_with_its_own_options(names, wrap):
    data, table = shops(), batch(se="ehw", **{name: wrap(OWN[name]) for name in names})
    assert len(table) == 6
    for row, (store, y) in enumerate(zip(table.group, table.outcome, strict=True)):
        own = {"M": 1, "se": "ehw"} | {name: OWN[name][store] for name in names}
        fit = jaxrd.honest(y, "x", data=data[data.store == store], **own)
        assert table.cutoff[row] == own.get("cutoff", 0)
        for name in FIELDS:
            assert getattr(table, name)[row] == pytest.approx(getattr(fit, name), rel=1e-5)


def test_options_may_come_from_a_table_with_the_groups_in_a_column():
    marks = pd.DataFrame({"store": list("cab"), "cutoff": [0.2, 0, -0.25]})
    expected = batch(cutoff=OWN["cutoff"]).estimate
    for cutoff in (marks, marks.set_index("store"), marks.rename(columns={"cutoff": "mark"})):
        assert batch(cutoff=cutoff).estimate == pytest.approx(expected)
    pairs = pd.DataFrame({"right": [0.5, 0.6, 0.7], "left": 0.4}, index=list("cba"))
    assert batch(h=pairs).h_right[::2].tolist() == [0.7, 0.6, 0.5]


def test_dates_go_by_group():
    data, start = shops(), pd.Timestamp("2020-06-01")
    days = (data.x * 100).round()
    marks = pd.Series({"a": 0, "b": -25})
    dated = batch(
        data.assign(x=start + pd.to_timedelta(days, "D")),
        cutoff=start + pd.to_timedelta(marks, "D"),
        M=1e-4,
    )
    plain = batch(data.assign(x=days), cutoff=marks, M=1e-4)
    assert dated.estimate == pytest.approx(plain.estimate, nan_ok=True)
    assert str(dated.cutoff[2]) == "2020-05-07"


def test_labels_that_settle_nothing_warn_and_are_read_by_position():
    data = shops()
    data["store"] = data.store.map({"a": 0, "b": 1, "c": 2})
    marks = pd.Series([0.0, 0.1, 0.2])
    with pytest.warns(jaxrd.JaxrdWarning, match="labels of cutoff do not settle"):
        assert len(batch(data, cutoff=marks)) == 18
    assert len(batch(data, cutoff=marks.rename_axis("store"))) == 6
    assert "settle" not in batch(data, cutoff=marks.tolist()).summary()
    with pytest.raises(jaxrd.InputError, match="a value for each row"):
        batch(data[1:], cutoff=data.w[1:])
    with pytest.raises(jaxrd.InputError, match="no entry for the group"):
        batch(data, cutoff={"north": 0.0})


@pytest.mark.parametrize("name", list(OWN))
@pytest.mark.parametrize("gap", [{}, {"b": None}, {"b": np.nan}])
def test_a_group_without_an_entry_fails_alone(name, gap):
    table = batch(**{name: {k: v for k, v in OWN[name].items() if k != "b"} | gap})
    code = "missing_bound" if name == "M" else f"missing_{name}"
    assert table.problem.tolist() == ["", "", code, code, "", ""]
    assert "'b'" in table.status[2]
    kept = [0, 1, 4, 5]
    assert table.ci_lower[kept] == pytest.approx(batch(**{name: OWN[name]}).ci_lower[kept])


def test_a_hole_in_a_table_of_bounds_fails_one_row():
    bounds = pd.DataFrame({"ratio": [1, np.nan, 3], "sales": [4, 5, 6]}, index=list("cba"))
    for M in (bounds, bounds.stack().dropna()):
        table = batch(M=M)
        assert table.M.tolist() == pytest.approx([6, 3, 5, np.nan, 4, 1], nan_ok=True)
        assert "'ratio', in the group 'b'" in table.status[3]


@pytest.mark.parametrize(
    ("column", "value", "options", "failed"),
    [
        ("ratio", np.inf, {}, [3]),
        ("x", -np.inf, {}, [2, 3]),
        ("z", np.inf, {"covariates": "z"}, [2, 3]),
        ("w", -1.0, {"weights": "w"}, [2, 3]),
    ],
)
@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_bad_cell_fails_its_own_rows(column, value, options, failed, is_lazy):
    data = shops()
    clean, row = batch(data, **options), data.index[data.store == "b"][-1]
    data.loc[row, column] = value
    table = batch(
        pytest.importorskip("polars").from_pandas(data).lazy() if is_lazy else data, **options
    )
    assert np.flatnonzero(table.problem == "bad_value").tolist() == failed
    assert column in table.status[3]
    assert f"{value} in row {row}, in the group 'b'" in table.status[3]
    assert np.delete(table.ci_lower, failed) == pytest.approx(np.delete(clean.ci_lower, failed))
    assert data.loc[row, column] == value


def test_a_bad_cell_fails_one_of_many_outcomes_without_groups():
    random = np.random.default_rng(0)
    x, y = random.uniform(-1, 1, 500), random.normal(size=(500, 8))
    y[7, 2] = np.inf
    assert np.flatnonzero(jaxrd.honest_batch(y, x, M=1).problem != "").tolist() == [2]
    table = jaxrd.honest_batch(y, x, M=[np.nan, *range(7)])
    assert table.problem[:4].tolist() == ["missing_bound", "", "bad_value", ""]
    with pytest.raises(jaxrd.InputError, match="y is inf in row 7"):
        jaxrd.honest_batch(y[:, 2], x, M=1)


@pytest.mark.parametrize("options", [OWN, {"M": {"a": 1, "c": 2}}])
def test_a_lazy_table_takes_options_by_group(options):
    lazy = pytest.importorskip("polars").from_pandas(shops()).lazy()
    assert batch(lazy, **options).ci_lower == pytest.approx(batch(**options).ci_lower, nan_ok=True)


def keyed_rows():
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.integers(0, 2, (2400, 2)), columns=["a", "b"])
    rows["mark"] = rows.a + 2 * rows.b
    rows["x"] = rows.mark + random.uniform(-10, 10, 2400)
    return rows.assign(y=(rows.x > rows.mark) * rows.mark + random.normal(size=2400))


def test_the_levels_of_an_index_go_by_their_names():
    rows = keyed_rows()
    marks = rows.groupby(["b", "a"]).mark.first()
    table = jaxrd.honest_batch("y", "x", data=rows, by=["a", "b"], cutoff=marks, M=marks, h=5)
    assert table.cutoff.tolist() == table.M.tolist() == [0, 2, 1, 3]


def test_labels_that_disagree_with_a_tables_order_are_refused():
    table = jaxrd.honest_batch("y", "x", data=keyed_rows(), by="mark", cutoff="mark", M=0, h=5)
    mask = table.to_frame(keys=True).set_index("mark").estimate > 2.5
    assert table[mask].group.tolist() == [3]
    with pytest.raises(jaxrd.InputError, match="mask's labels"):
        table[::-1][mask]
    with pytest.raises(jaxrd.InputError, match="Pass a dict"):
        table[::-1].pool(pd.Series([1, 1, 1, 8]))


def test_half_a_pair_of_bandwidths_fails_its_group():
    h = pd.DataFrame({"left": [5, 5], "right": [5, np.nan]}).rename_axis("a")
    with pytest.warns(jaxrd.JaxrdWarning, match="h has no entry"):
        table = jaxrd.honest_batch("y", "x", data=keyed_rows(), by="a", M=0, h=h)
    assert table.problem.tolist() == ["", "missing_h"]
