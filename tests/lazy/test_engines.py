"""A table in a query engine gives the answers of the same table in memory."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import jaxrd
from jaxrd._data import lazy_table
from jaxrd._designs.lazy import fits
from tests.helpers import run_python, without_advice

N = 40_000
LIMITS = ("estimate", "std_error", "max_bias", "ci_lower", "ci_upper")
ODD = ["a.b", 'say "x"; DROP', "^y.*$", "*", "d", "c0", "`q`"]


def columns():
    random = np.random.default_rng(0)
    x, (z, e), school = random.uniform(-1, 1, N), random.normal(size=(2, N)), np.arange(N) % 400
    took = 1.0 * (random.uniform(size=N) < 0.15 + 0.7 * (x >= 0))
    y = np.sin(3 * x) + 2 * took + z + (1 + x * x) * e + random.normal(0, 0.3, 400)[school]
    gaps, mark = np.where(random.uniform(size=N) < 0.05, np.nan, y), random.choice([40.0, 60], N)
    start = np.datetime64("2020-07-01T09:30", "us")
    return {
        **{"y": y, "x": x, "z": z, "took": took, "school": school, "mark": mark},
        **{"year": random.integers(0, 50, N), "score": mark + x, "far": y + 1e8},
        "gaps": pa.array(gaps, mask=random.uniform(size=N) < 0.05),  # NaN and null
        "bent": z + 3 * x * x,
        "won": y > 2,
        "size": random.integers(0, 4, N),
        "points": np.floor(30 * x).astype(int),
        "single": (x + 2.3).round(2).astype(np.float32),
        "time": start + (x * 5e12).astype("m8[us]"),
        "day": start.astype("M8[D]") + np.floor(400 * x).astype("m8[D]"),
        "region": pa.array(np.array(["north", "south", "west"])[school % 3], mask=z > 2.5),
        "rare": random.uniform(size=N) < 0.01,
        "skewed": random.lognormal(0, 0.8, N),
        "later": (later := np.arange(N) >= N // 2),
        "currencies": np.where(later, 1, 1e7) * (10 + y),
        "late": np.where(np.arange(N) < 2000, np.nan, y + 1e8),
        "shifted": z + 1e7 * later,
    }


TABLE = pa.table(columns())


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    parquet.write_table(TABLE, path := tmp_path_factory.mktemp("lazy") / "rows.parquet")
    return path


@pytest.fixture(autouse=True)
def _quietly():
    with without_advice():
        yield


@pytest.fixture
def passes(monkeypatch):
    """The rows that each pass brought out of the engine."""
    sizes, collect = [], lazy_table.LazyTable.collect

    def counted(*arguments):
        sizes.append(len(found := collect(*arguments)))
        return found

    monkeypatch.setattr(lazy_table.LazyTable, "collect", counted)
    return sizes


def compare(function, data, *names, within, **options):
    """`within` is in standard errors."""
    lazy, eager = (function(*names, data=table, **options) for table in (data, TABLE))
    for name in LIMITS:
        gap = abs(getattr(lazy, name) - getattr(eager, name)) / eager.std_error
        assert np.max(gap) < within, name
    np.testing.assert_array_equal(lazy.n_dropped, eager.n_dropped)
    return lazy, eager


DESIGNS = {
    "plain": ("y", "x", {}),
    "missing": ("gaps", "x", {"treated": "<", "donut": 0.05}),
    "offset": ("far", "score", {"cutoff": "mark"}),
    "fuzzy": ("y", "x", {"treatment": "took", "effect_guess": "estimate"}),
    "kink": ("y", "x", {"derivative": 1}),
    "covariates": ("y", "x", {"covariates": ["bent", "region"]}),
    "taylor": ("y", "x", {"covariates": "bent", "smoothness": "taylor", "order": 2}),
    "clusters": ("y", "x", {"cluster": "school"}),
    "everything": (
        "y",
        "x",
        {"cluster": ["school", "year"], "treatment": "took", "covariates": "z"},
    ),
    "weights": ("won", "x", {"weights": "size", "two_bandwidths": True}),
    "survey": ("y", "x", {"survey_weights": "size", "kernel": "epanechnikov"}),
    "ties": ("y", "points", {"treated": ">"}),
    "float32": ("y", "single", {"cutoff": 2.3}),
    "times": ("y", "time", {"cutoff": "2020-07-01T09:30"}),
    "days": ("y", "day", {"cutoff": "2020-07-01"}),
}


def as_chosen(fit, options):
    M = (fit.M, fit.M_treatment) if "treatment" in options else fit.M
    return options | {"M": M, "h": (fit.h_left, fit.h_right)}


@pytest.mark.parametrize("design", DESIGNS)
def test_a_fetched_window_gives_the_fit_in_memory(scan, path, design):
    *names, options = DESIGNS[design]
    lazy, eager = compare(jaxrd.honest, scan(path), *names, within=0.02, **options)
    assert lazy._description.method == eager._description.method
    compare(jaxrd.honest, scan(path), *names, within=1e-6, **as_chosen(eager, options))


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.usefixtures("unfetched")
def test_so_does_a_window_that_stays_in_the_engine(scan, path, design):
    *names, options = DESIGNS[design]
    options = as_chosen(jaxrd.honest(*names, data=TABLE, **options), options) | {"se": "ehw"}
    lazy, eager = compare(jaxrd.honest, scan(path), *names, within=1e-6, **options)
    assert (lazy.n_left, lazy.n_right) == (eager.n_left, eager.n_right)
    assert lazy.leverage == pytest.approx(eager.leverage)
    assert lazy.effective_n == pytest.approx(eager.effective_n, rel=0.02)
    assert "too many to fetch" in lazy.summary()


@pytest.mark.parametrize("by", [None, "region", "year", ["region", "won"]], ids=str)
@pytest.mark.parametrize("is_fetched", [True, False])
def test_a_batch_shares_its_passes(scan, path, by, is_fetched, passes, monkeypatch):
    monkeypatch.setattr(fits, "WINDOW_ROWS", N if is_fetched else 100)
    options = {"by": by, "se": "nn" if is_fetched else "ehw"}
    outcomes = ["y", "gaps", "z"]
    lazy, eager = compare(jaxrd.honest_batch, scan(path), outcomes, "x", within=0.02, **options)
    assert list(lazy.group) == list(eager.group)
    assert len(passes) == (3 if is_fetched else 5) + (by is not None)
    compare(jaxrd.honest_batch, scan(path), outcomes, "x", within=1e-6, M=2, h=0.4, **options)


@pytest.mark.parametrize("is_fetched", [True, False])
def test_a_batch_with_clusters_covariates_and_a_treatment(scan, path, is_fetched, monkeypatch):
    monkeypatch.setattr(fits, "WINDOW_ROWS", N if is_fetched else 100)
    options = {"by": "region", "cluster": "school", "covariates": "z", "treatment": "took"}
    compare(jaxrd.honest_batch, scan(path), ["y", "gaps"], "x", within=0.02, **options)


@pytest.mark.parametrize("is_fetched", [True, False])
def test_first_rows_unlike_the_rest_cost_no_digits(scan, path, is_fetched, monkeypatch):
    monkeypatch.setattr(fits, "WINDOW_ROWS", N if is_fetched else 100)
    call = (jaxrd.honest_batch, scan(path), ["currencies", "late"], "x")
    compare(*call, within=0.02, by="later", se="ehw")
    compare(*call, within=1e-6, by="later", se="ehw", M=1, h=0.5, covariates="shifted")


def test_cutoffs_in_another_time_zone():
    pl = pytest.importorskip("polars")
    times = pl.col("time").dt.replace_time_zone("UTC")
    rows = pl.from_arrow(TABLE).with_columns(
        time=times.dt.convert_time_zone("America/New_York"), start=times.median()
    )
    lazy, eager = (jaxrd.honest("y", "time", data=d, cutoff="start") for d in (rows.lazy(), rows))
    assert lazy.ci_lower == pytest.approx(eager.ci_lower, abs=0.02 * eager.std_error)


@pytest.mark.parametrize("is_fetched", [True, False])
def test_a_group_with_an_empty_side_says_so(scan, tmp_path, is_fetched, monkeypatch):
    monkeypatch.setattr(fits, "WINDOW_ROWS", N if is_fetched else 100)
    rows = TABLE.select(["y", "x"]).to_pandas().assign(far=lambda rows: rows.x > 0.9)
    rows.to_parquet(tmp_path / "far.parquet")
    with pytest.warns(jaxrd.JaxrdWarning, match="No rows lie on the left side of cutoff=0\\. "):
        table = jaxrd.honest_batch("y", "x", data=scan(tmp_path / "far.parquet"), by="far")
    assert table.status[0] == "ok"


def test_the_result_is_small_names_its_engine_and_draws_the_same_picture(scan, path, passes):
    lazy, eager = compare(jaxrd.honest, scan(path), "y", "x", within=0.02, M=20)
    assert max(passes) < N / 2
    assert lazy.estimator_weights.size == 0
    stored = pickle.dumps(lazy)
    assert len(stored) < 100_000
    assert f"{lazy_table.engine_of(scan(path))};" in lazy.summary()
    drawn, expected = (fit.plot(bins=5).lines for fit in (pickle.loads(stored), eager))
    for line, other in zip(drawn, expected, strict=True):
        assert line.get_ydata() == pytest.approx(other.get_ydata(), abs=0.05)
    (x, weights), (rows, exact) = (fit.plot_weights().lines[1].get_data() for fit in (lazy, eager))
    assert weights == pytest.approx(np.interp(x, rows, exact), abs=0.01 * exact.max())
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize(
    "options", [{}, {"survey_weights": "size"}, {"spacing": "even", "limits": (-0.3, 0.5)}], ids=str
)
def test_bins_are_exact_for_the_edges_that_they_report(scan, path, options):
    binned, rows = jaxrd.binned_means("gaps", "x", data=scan(path), **options), TABLE.to_pandas()
    eager = jaxrd.binned_means("gaps", "x", data=TABLE, **options)
    assert binned.count == pytest.approx(eager.count, rel=0.05)
    assert binned.count.sum() == eager.count.sum()
    inside = rows[(binned.lower[25] <= rows.x) & (rows.x < binned.upper[25])].dropna(subset="gaps")
    w = inside["size"] if "survey_weights" in options else np.ones(len(inside))
    mean, n = np.average(inside.gaps, weights=w), np.count_nonzero(w)
    assert binned.mean[25] == pytest.approx(mean)
    error = np.linalg.norm(w * (inside.gaps - mean)) / w.sum() * np.sqrt(n / (n - 1))
    assert binned.std_error[25] == pytest.approx(error)


@pytest.mark.parametrize(("x", "cutoff"), [("x", 0), ("points", 3), ("day", "2020-07-01")])
def test_the_density_test(scan, path, x, cutoff):
    lazy, eager = compare(jaxrd.density_test, scan(path), x, within=0.05, cutoff=cutoff)
    assert lazy.warnings == eager.warnings


@pytest.mark.parametrize("options", [{}, {"treatment": "took", "covariates": "z"}], ids=str)
def test_robustness_works_from_the_cells(scan, path, options, passes):
    lazy, eager = (
        jaxrd.robustness("gaps", "x", data=data, balance=["z", "year"], **options)
        for data in (scan(path), TABLE)
    )
    assert max(passes) < N
    for name in ("balance", "placebo", "sensitivity", "bandwidths", "donut", "trimming"):
        ours, theirs = getattr(lazy, name), getattr(eager, name)
        assert (abs(ours.estimate - theirs.estimate) < 0.5 * theirs.std_error).all(), name
        assert ours.std_error == pytest.approx(theirs.std_error, rel=0.1), name
        assert ours.n_left == pytest.approx(theirs.n_left, rel=0.15), name


@pytest.mark.parametrize(
    ("y", "options"),
    [("rare", {}), ("y", {"survey_weights": "skewed"}), ("y", {"weights": "skewed"})],
)
def test_cells_give_the_errors_of_rare_outcomes_and_skewed_weights(scan, path, y, options):
    lazy, eager = (
        jaxrd.robustness(y, "x", data=data, se="ehw", **options) for data in (scan(path), TABLE)
    )
    for name in ("placebo", "sensitivity", "bandwidths", "donut"):
        ratio = getattr(lazy, name).std_error / getattr(eager, name).std_error
        assert ratio.mean() == pytest.approx(1, abs=0.15), name
        assert ratio.min() > 0.6, name


@pytest.mark.parametrize("design", ["offset", "fuzzy", "covariates", "weights", "survey", "ties"])
def test_the_near_rule_works_from_the_cells(scan, path, design, passes):
    *names, options = DESIGNS[design]
    lazy, eager = compare(jaxrd.honest, scan(path), *names, within=0.02, M="near", **options)
    assert pytest.approx(eager.M, rel=1e-9 if design == "ties" else 1e-3) == lazy.M
    assert max(passes) < N


def test_the_near_rule_serves_groups_and_balance_and_fetches_clusters(scan, path, monkeypatch):
    data, near = scan(path), {"M": "near"}
    compare(jaxrd.honest_batch, data, ["y", "gaps"], "x", within=0.02, by="region", **near)
    lazy, eager = (jaxrd.robustness("y", "x", data=d, balance=["z"], **near) for d in (data, TABLE))
    assert pytest.approx(eager.balance.M, rel=1e-3) == lazy.balance.M
    compare(jaxrd.honest, data, "y", "x", within=1e-6, cluster="school", **near)
    with pytest.raises(jaxrd.InputError, match=r"too few .* for M='near'"):
        jaxrd.honest("y", "points", data=data, cutoff=28, **near)
    monkeypatch.setattr(lazy_table, "MOST_ROWS", N - 1)
    with pytest.raises(jaxrd.InputError, match="M='near' with cluster"):
        jaxrd.honest("y", "x", data=data, cluster="school", **near)


def test_what_needs_rows_fetches_them_up_to_a_limit(scan, path, monkeypatch):
    compare(jaxrd.honest_at, scan(path), "gaps", "x", within=1e-6, at=0.5)
    optimal = {"kernel": "optimal", "smoothness": "taylor", "M": 5}
    lazy, _ = compare(jaxrd.honest, scan(path), "y", "x", within=1e-6, **optimal)
    assert lazy.estimator_weights.size == 0
    assert "every row was fetched" in lazy.summary()
    monkeypatch.setattr(lazy_table, "MOST_ROWS", N - 1)
    with pytest.raises(jaxrd.InputError, match=r"over 39,999 rows.*Filter it"):
        jaxrd.honest_at("y", "x", data=scan(path), at=0.5)
    with pytest.raises(jaxrd.InputError, match="cannot choose a bandwidth for kernel='optimal'"):
        jaxrd.honest("y", "x", data=scan(path), **optimal)
    report = jaxrd.robustness("y", "x", data=scan(path), cluster="school")
    assert report.placebo is None
    assert "With cluster it needs the rows" in report.summary()


@pytest.mark.usefixtures("unfetched")
@pytest.mark.parametrize("options", [{"se": "nn"}, {"small_sample": True}, {"simultaneous": True}])
def test_what_needs_a_window_too_large_is_refused(scan, path, options):
    with pytest.raises(jaxrd.InputError, match=f"{next(iter(options))}.* too many to fetch"):
        jaxrd.honest_batch("y", "x", data=scan(path), **options)


def test_a_name_stays_a_name(scan, tmp_path):
    names = ["y", "x", "z", "took", "size", "school", "region"]
    parquet.write_table(TABLE.select(names).rename_columns(ODD), tmp_path / "odd.parquet")

    def fit(data, y, x, z, took, size, school, region):
        options = {"covariates": z, "treatment": took, "weights": size, "cluster": school}
        return jaxrd.honest_batch(y, x, data=data, by=region, M=(1, 1), h=0.5, **options)

    odd = fit(scan(tmp_path / "odd.parquet"), *ODD)
    assert odd.ci_upper == pytest.approx(fit(TABLE, *names).ci_upper)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"y": np.inf}, {}, "y has a value that is infinite"),
        ({"x": -np.inf}, {}, "x has a value that is infinite"),
        ({"z": np.inf}, {"covariates": "z"}, "z has a value that is infinite"),
        ({"z": -1.0}, {"weights": "z"}, "negative"),
        ({}, {"cluster": "shcool"}, "Did you mean 'school'"),
        ({}, {"weights": np.ones(N)}, "not a column's name"),
        ({}, {"cutoff": 5}, "No rows lie on the right"),
        ({}, {"treatment": "mark", "covariates": "mark"}, "no first stage"),
    ],
)
def test_bad_input_is_named(scan, tmp_path, change, options, words):
    rows = pd.DataFrame({name: TABLE[name].to_numpy() for name in ("y", "x", "school", "mark")})
    rows["z"] = 1.0
    for name, value in change.items():
        rows.loc[N - 1, name] = value
    rows.to_parquet(tmp_path / "bad.parquet")
    with pytest.raises(jaxrd.InputError, match=words):
        jaxrd.honest("y", "x", data=scan(tmp_path / "bad.parquet"), **options)


@pytest.mark.parametrize("vanishes", [True, False])
def test_a_file_that_changes_between_passes(scan, tmp_path, vanishes, monkeypatch):
    parquet.write_table(TABLE, file := tmp_path / "rows.parquet")
    choose = fits.choose

    def meanwhile(*arguments):
        file.unlink()
        if not vanishes:
            parquet.write_table(TABLE.slice(0, N // 2), file)
        return choose(*arguments)

    monkeypatch.setattr(fits, "choose", meanwhile)
    words = r"(?s)failed while fetching.*rows\.parquet" if vanishes else "changed between|failed"
    with pytest.raises(jaxrd.InputError, match=words):
        jaxrd.honest("y", "x", data=scan(file))


def test_progress_is_shown_by_pass(scan, path, capsys):
    jaxrd.honest_batch("y", "x", data=scan(path), progress=True)
    assert "Pass 2: summing by cell" in capsys.readouterr().err


def test_narwhals_waits_for_a_lazy_table():
    code = (
        "import sys, jaxrd; s = jaxrd.datasets.simulate('lee', 500, seed=0); jaxrd.honest(s.y, s.x)"
    )
    assert run_python(f"{code}; print('narwhals' in sys.modules)") == "False\n"
