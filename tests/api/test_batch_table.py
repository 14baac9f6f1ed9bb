"""A batch as a table to work with: codes, rows, keys, the pooled effect and the band."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrd

pytestmark = pytest.mark.filterwarnings("ignore::jaxrd.JaxrdWarning")


def shops(n=3000):
    random = np.random.default_rng(0)
    x, firm = random.uniform(-1, 1, n), random.integers(0, 60, n)
    data = pd.DataFrame({"x": x, "firm": firm, "week": random.integers(0, 50, n)})
    data["store"], data["region"] = random.integers(0, 3, n), random.choice(["a", "b"], n)
    data["sales"] = (x >= 0) * (1 + random.normal(size=60)[firm]) + random.normal(size=n)
    return data.assign(skewed=random.lognormal(0, 2.5, n))


def batch(y="sales", data=None, **options):
    data = shops() if data is None else data
    return jaxrd.honest_batch(y, "x", data=data, **{"by": "store", "M": 1} | options)


def test_rows_that_fail_for_one_reason_share_a_code():
    data = shops()
    data.loc[data.store > 0, "x"] = data.x.abs()
    table = batch(data=data)
    assert table.problem.tolist() == ["", "empty_side", "empty_side"]
    assert set(batch(h=1e-4).problem) == {"too_few_values"}
    assert list(table.to_frame())[-3:] == ["specification", "problem", "warnings"]
    assert "could not be fitted" not in table[0].summary()
    assert "1 of 2 rows could not be fitted" in table[:2].summary()


def test_a_row_has_the_warnings_of_its_single_call():
    data, table = shops(), batch(["sales", "skewed"], h=0.5)
    assert set(table.warnings) == {"", "inflation"}
    for store, outcome, codes in zip(table.group, table.outcome, table.warnings, strict=True):
        fit = jaxrd.honest(outcome, "x", data=data[data.store == store], M=1, h=0.5)
        assert codes == ",".join(kind for kind, _ in fit._description.notices)


def test_a_mask_a_slice_and_indices_select_rows():
    table = batch(["sales", "skewed"], simultaneous=True)
    frame = table.to_frame()
    mask = frame.sort_values("estimate").outcome == "sales"
    for rows in (table.outcome == "sales", slice(0, None, 2), [0, 2, -2], mask):
        part = pickle.loads(pickle.dumps(table[rows]))
        pd.testing.assert_frame_equal(part.to_frame(), frame[::2].reset_index(drop=True))
    assert len(table[[]].to_frame(keys=True)) == 0
    assert "Estimate" in table[[]].summary()
    for rows in ("estimate", [True, False], 0.5):
        with pytest.raises(jaxrd.InputError, match="mask"):
            table[rows]


def test_keys_are_columns_that_parquet_can_hold():
    frame = batch(by=["store", "region"]).to_frame(keys=True)
    frame.to_parquet(file := io.BytesIO())
    assert pd.read_parquet(file)[["store", "region"]].to_numpy().tolist()[:2] == [
        [0, "a"],
        [0, "b"],
    ]
    assert "group" not in frame
    clash = batch(data=shops().rename(columns={"region": "status"}), by="status")
    assert clash.to_frame(keys=True)["group_status"].tolist() == ["a", "b"]


def test_maketables_takes_the_rows():
    maketables, table = pytest.importorskip("maketables"), batch()
    for rows in (table, list(table)):
        shown = maketables.ETable(rows).df.to_string()
        assert all(f"{estimate:.3f}" in shown for estimate in table.estimate)
    assert "Estimate" in table.to_list()[0].summary()


@pytest.mark.parametrize("cluster", [None, "firm", ["firm", "week"]])
def test_the_pooled_effect_is_that_of_one_stacked_regression(cluster):
    data, shares = shops(), np.array([0.5, 0.3, 0.2])
    table = batch(h=0.6, se="ehw", cluster=cluster)
    pooled = pickle.loads(pickle.dumps(table)).pool({2: 2, 0: 5, 1: 3})
    right, kernel = data.x.to_numpy() >= 0, np.maximum(1 - data.x.abs().to_numpy() / 0.6, 0)
    own = np.column_stack([right, np.ones(len(data)), data.x, data.x * right])
    design = np.hstack([own * (data.store.to_numpy() == k)[:, None] for k in range(3)])
    solver = np.linalg.solve(design.T * kernel @ design, design.T * kernel)
    weights, y = shares @ solver[::4], data.sales.to_numpy()
    scores = pd.Series(weights * (y - design @ (solver @ y)))
    firm, week, both = (
        (scores.groupby(keys).sum() ** 2).sum()
        for keys in (data.firm, data.week, [data.firm, data.week])
    )
    variance = firm if cluster == "firm" else max(firm, week, firm + week - both)
    assert pooled.estimate == pytest.approx(weights @ y)
    assert pooled.std_error**2 == pytest.approx(variance if cluster else scores @ scores, rel=1e-5)
    assert pooled.max_bias == pytest.approx(shares @ table.max_bias)
    ratio = pooled.max_bias / pooled.std_error
    half = stats.foldnorm.ppf(0.95, ratio) * pooled.std_error
    assert pooled.ci_upper == pytest.approx(pooled.estimate + half)
    assert "averaged over 3 groups" in pickle.loads(pickle.dumps(pooled)).summary()


@pytest.mark.parametrize(
    "options", [{}, {"small_sample": True}, {"small_sample": True, "cluster": "firm"}]
)
def test_pooling_one_group_gives_its_own_interval(options):
    table = batch("skewed", **options)
    pooled = table.pool([0, 1, 0])
    assert [pooled.ci_lower, pooled.ci_upper] == pytest.approx(
        [table.ci_lower[1], table.ci_upper[1]], rel=1e-5
    )


def test_pooling_weights_by_rows_and_says_what_it_omits():
    data = shops()
    data.loc[data.store == 2, "x"] = data.x.abs()
    table = batch(data=data)
    with pytest.warns(jaxrd.JaxrdWarning, match="1 of 3 groups"):
        pooled = table.pool()
    rows = (table.n_left + table.n_right)[:2]
    assert pooled.estimate == pytest.approx(np.average(table.estimate[:2], weights=rows))
    for refused, weights, message in [
        (table, [1, 1, 1], "could not be fitted"),
        (table, [1, -1, 0], "negative"),
        (table, {0: 1}, "no entry"),
        (table[[0, 0]], None, "one row for each group"),
        (batch(["sales", "skewed"]), None, "one outcome"),
        (
            jaxrd.honest_difference("sales", "x", data=shops(), by="store", M=1),
            None,
            "another kind",
        ),
    ]:
        with pytest.raises(jaxrd.InputError, match=message):
            refused.pool(weights)


def test_a_band_over_disjoint_groups_has_no_limit():
    random, groups = np.random.default_rng(0), 2100
    x, by = np.tile(np.linspace(-1, 1, 20), groups), np.arange(groups).repeat(20)
    options = {"by": by, "M": 0, "h": 2, "simultaneous": True, "backend": "numpy"}
    table = jaxrd.honest_batch(random.normal(size=(len(x), 2)), x, **options)
    level = (1 - 0.95 ** (1 / groups)) / 2
    assert (table.band_upper - table.estimate) / table.std_error == pytest.approx(
        stats.norm.isf(level / 2)
    )


def test_clusters_within_groups_leave_them_independent():
    data = shops()
    table = batch(data=data, cluster=data.firm * 3 + data.store, simultaneous=True)
    assert table.band_critical_value == pytest.approx(stats.norm.isf((1 - 0.95 ** (1 / 3)) / 2))
