"""Fuzzy designs, covariates, clusters and weights."""

import numpy as np
import pandas as pd
import pytest

import jaxrd
from tests import oracle
from tests.helpers import applied, assert_matches, assert_same, sample, without_advice

INTERVAL = ("estimate", "std_error", "max_bias", "ci_lower", "ci_upper", "p_value")


@pytest.mark.parametrize(
    "used",
    [
        ("treatment",),
        ("covariates",),
        ("cluster",),
        ("weights",),
        ("treatment", "covariates", "weights"),
        ("treatment", "covariates", "cluster", "weights"),
    ],
    ids="-".join,
)
def test_equals_the_dense_oracle(used):
    for decimals in (None, 2):
        columns = applied(decimals=decimals)
        options = {name: columns[name] for name in ("y", "x", *used)}
        options |= {"M": (2, 0.5) if "treatment" in used else 2, "h": (0.6, 0.7)}
        expected = oracle.fit(**options, se="ehw" if "cluster" in used else "nn")
        assert_matches(jaxrd.honest(**options), expected)


def test_supplied_covariances_in_a_fuzzy_design():
    columns = applied()
    options = {name: columns[name] for name in ("y", "x", "treatment")} | {"M": (2, 0.5), "h": 0.6}
    sigma2 = np.array([[1.0, 0.2], [0.2, 0.15]]) * (1 + columns["x"] ** 2)[:, None, None]
    assert_matches(
        jaxrd.honest(**options, sigma2=sigma2), oracle.fit(**options, se="supplied", sigma2=sigma2)
    )


def test_perfect_compliance_is_the_sharp_design():
    y, x = sample()
    fuzzy = jaxrd.honest(y, x, treatment=x >= 0)
    assert_same(fuzzy, jaxrd.honest(y, x), names=(*INTERVAL, "h_left", "M", "pilot_std_error"))
    assert (fuzzy.first_stage, fuzzy.M_treatment) == (1, 0)
    assert fuzzy.anderson_rubin() == [pytest.approx((fuzzy.ci_lower, fuzzy.ci_upper), rel=1e-10)]


def test_the_fuzzy_bandwidth_is_the_sharp_one_at_the_guessed_effect():
    columns = applied()
    y, x, treatment = columns["y"], columns["x"], columns["treatment"]
    sigma2 = np.tile([[1.0, 0.2], [0.2, 0.15]], (len(x), 1, 1))
    fuzzy = jaxrd.honest(y, x, treatment=treatment, M=(2, 0.5), effect_guess=-3, sigma2=sigma2)
    sharp = jaxrd.honest(y, x, M=2 + 3 * 0.5, sigma2=sigma2 @ [1, 3] @ [1, 3])
    assert fuzzy.h_left == pytest.approx(sharp.h_left)


def test_singleton_clusters_are_ehw():
    y, x = sample(120)
    with without_advice():
        assert_same(
            jaxrd.honest(y, x, M=2, cluster=np.arange(120)), jaxrd.honest(y, x, M=2, se="ehw")
        )


def test_cell_means_with_weights_reproduce_the_rows():
    y, x = sample(900, decimals=1)
    cells = pd.DataFrame({"y": y, "x": x}).groupby("x", as_index=False).y.agg(["mean", "size"])
    rows = jaxrd.honest(y, x, M=2, sigma2=np.full(900, 0.25))
    means = jaxrd.honest("mean", "x", data=cells, M=2, weights="size", sigma2=0.25 / cells["size"])
    assert_same(means, rows, names=(*INTERVAL, "h_left", "effective_n", "leverage"))
    with without_advice():
        weighted = jaxrd.honest("mean", "x", data=cells, weights="size")
    assert pytest.approx(jaxrd.honest(y, x).M) == weighted.M


@pytest.mark.filterwarnings("ignore:The standard error is unreliable")
def test_rows_of_zero_weight_play_no_part():
    columns = applied()
    y, x, weights = columns["y"], columns["x"], columns["weights"] - 1
    kept = weights > 0
    fit = jaxrd.honest(y, x, weights=weights)
    assert_same(fit, jaxrd.honest(y[kept], x[kept], weights=weights[kept]))
    assert fit.n_dropped == 0


def test_m_and_h_come_from_the_outcome_net_of_covariates():
    columns = applied()
    y, x, z = columns["y"], columns["x"], columns["covariates"]
    mass = oracle.kernel_mass(x, jaxrd.honest(y, x).h_left, "triangular")
    slopes = (oracle.regression(x, mass, 1, z)[2] @ y)[-2:]
    assert_same(
        jaxrd.honest(y, x, covariates=z), jaxrd.honest(y - z @ slopes, x), names=("M", "h_left")
    )


def test_the_holder_bias_stays_exact_when_a_covariate_bends_the_weights():
    """`M/2 |Σ a x² sign(x)|` is then too small: this covariate drives it to 0."""
    y, x = sample()
    fit = jaxrd.honest(y, x, M=1, h=(0.6, 0.7), covariates=np.c_[x * np.abs(x), np.cos(40 * x)])
    a = fit.estimator_weights
    assert abs(a @ (x * np.abs(x))) < 1e-12
    assert fit.max_bias == pytest.approx(oracle.holder_integral(a, x, 1), rel=1e-6)
    assert fit.max_bias > 0.005


@pytest.mark.parametrize("dtype", ["object", "category", "string"])
def test_categorical_covariates_become_indicators(dtype):
    columns = applied()
    y, x, level = columns["y"], columns["x"], columns["cluster"] % 3
    labels = pd.Series(np.array(["a", "b", "c"])[level], dtype=dtype)
    indicators = np.c_[level == 1, level == 2]
    options = {"M": 2, "h": 0.6}
    assert_same(
        jaxrd.honest(y, x, covariates=labels, **options),
        jaxrd.honest(y, x, covariates=indicators, **options),
    )


def test_collinear_covariates_are_dropped_by_name():
    columns = applied()
    y, x, z = columns["y"], columns["x"], columns["covariates"]
    table = {
        "a": z[:, 0],
        "twice": 2 * z[:, 0] + 1e6,
        "b": z[:, 1],
        "score": x + 5,
        "one": 1 + 0 * x,
    }
    with pytest.warns(jaxrd.JaxrdWarning, match="dropped: 'twice', 'score', 'one'"):
        fit = jaxrd.honest(y, x, M=2, h=0.6, data=table, covariates=list(table))
    assert_same(fit, jaxrd.honest(y, x, M=2, h=0.6, covariates=z))


def test_a_covariate_that_is_the_treatment_is_refused():
    y, x = sample()
    noise = np.cos(40 * x)
    for z in ({"noise": noise, "won": x >= 0}, {"noise": noise, "won": 3.0 * (x < 0) + noise}):
        with pytest.raises(jaxrd.InputError, match="'won': collinear with the treatment"):
            jaxrd.honest(y, x, M=2, h=0.6, covariates=z)


def test_no_first_stage_is_refused():
    columns = applied()
    y, x, treatment = columns["y"], columns["x"], columns["treatment"]
    for flat in (np.ones_like(x), 1.0 * (x > 0.9), x):
        with pytest.raises(jaxrd.InputError, match="no first stage"):
            jaxrd.honest(y, x, treatment=flat, M=(1, 1), h=0.6)
    z = np.c_[treatment, columns["covariates"][:, 0]]
    with pytest.raises(jaxrd.InputError, match=r"no first stage.*collinear with the covariates"):
        jaxrd.honest(
            y, x, treatment=treatment, covariates=z, weights=columns["weights"], M=(1, 1), h=0.6
        )


def test_one_cluster_is_refused_and_few_are_warned_of():
    y, x = sample()
    for cluster in (np.zeros(600), x >= 0):
        with pytest.raises(jaxrd.InputError, match="only one cluster"):
            jaxrd.honest(y, x, M=2, h=0.6, cluster=cluster)
    with pytest.warns(jaxrd.JaxrdWarning, match="few clusters"):
        jaxrd.honest(y, x, M=2, h=0.6, cluster=np.arange(600) % 6)


def weak_design(seed, first_stage, effect=1.0, n=600):
    """Selection into treatment is tied to the error, which is what trips the usual interval."""
    random = np.random.default_rng(seed)
    x, resistance = random.uniform(-1, 1, n), random.uniform(size=n)
    treatment = 1.0 * (resistance < 0.45 + first_stage * (x >= 0))
    return effect * treatment + 3 * (resistance < 0.45) + random.normal(0, 0.3, n), x, treatment


def test_a_weak_first_stage_is_warned_of():
    y, x, treatment = weak_design(0, 0.03)
    with pytest.warns(jaxrd.JaxrdWarning, match=r"first stage is weak.*anderson_rubin"):
        jaxrd.honest(y, x, treatment=treatment, M=(0.1, 0.1), h=0.8)


@pytest.mark.slow
def test_anderson_rubin_keeps_its_coverage_with_a_weak_first_stage():
    covers = []
    for seed in range(400):
        y, x, treatment = weak_design(seed, 0.03)
        with without_advice():
            fit = jaxrd.honest(y, x, treatment=treatment, M=(0.01, 0.01), h=0.8)
        in_set = any(lower <= 1 <= upper for lower, upper in fit.anderson_rubin())
        covers.append((in_set, fit.ci_lower <= 1 <= fit.ci_upper))
    anderson_rubin, usual = np.mean(covers, 0)
    assert anderson_rubin > 0.95 - 3 * 0.011
    assert usual < 0.8


@pytest.mark.filterwarnings("ignore:The standard error is unreliable")
def test_anderson_rubin_inverts_the_sharp_interval_in_all_its_forms():
    forms = set()
    for seed, first_stage in enumerate([0.5, 0.3, *[0.1, 0.0] * 6]):
        y, x, treatment = weak_design(seed, first_stage)
        y = y + (seed % 3 == 0) * (x >= 0)
        with without_advice():
            pieces = jaxrd.honest(y, x, treatment=treatment, M=(1, 0.3), h=0.8).anderson_rubin()
        limits = np.ravel(pieces)
        assert (np.diff(limits) > 0).all()
        forms.add((len(pieces), np.isfinite(limits).sum()))
        near = np.outer(limits[np.isfinite(limits)], [1 - 1e-7, 1 + 1e-7]).ravel()
        for effect in [*near, *np.sinh(np.linspace(-9, 9, 25))]:
            sharp = jaxrd.honest(y - effect * treatment, x, M=1 + 0.3 * abs(effect), h=0.8)
            accepted = sharp.ci_lower <= 0 <= sharp.ci_upper
            assert accepted == any(lower <= effect <= upper for lower, upper in pieces)
    assert {(1, 2), (2, 2), (1, 0)} <= forms  # an interval, two half-lines, the whole line


def test_anderson_rubin_needs_a_fuzzy_design():
    with pytest.raises(jaxrd.InputError, match="Pass treatment="):
        jaxrd.honest(*sample(), M=1).anderson_rubin()


def test_a_first_stage_that_bias_could_explain_is_weak_however_precise():
    y, x = sample()
    with pytest.warns(jaxrd.JaxrdWarning, match="first stage is weak"):
        jaxrd.honest(y, x, treatment=0.05 * (x >= 0) + y / 1000, M=(0, 2), h=0.8)


def test_a_standard_error_that_rests_on_little_is_warned_of():
    y, x = sample()
    options = {"M": 2, "h": 0.6}
    with pytest.warns(jaxrd.JaxrdWarning, match="One cluster carries over 20%"):
        jaxrd.honest(y, x, cluster=np.maximum(np.arange(600) % 200, 100), **options)
    with pytest.warns(jaxrd.JaxrdWarning, match="heavily weighted rows"):
        jaxrd.honest(y[:40], x[:40], weights=np.full(40, 1000), **options)
    with pytest.warns(jaxrd.JaxrdWarning, match="one covariate for every 20 rows"):
        jaxrd.honest(y, x, covariates=np.random.default_rng(1).normal(size=(600, 25)), **options)
