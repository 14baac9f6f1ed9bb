"""A treatment, covariates and the small-sample interval, on a boundary."""

import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import linalg, stats

from jaxrd import InputError, JaxrdWarning, honest_boundary, honest_conditional
from jaxrd._designs import linear
from tests import convex
from tests.helpers import NUMBERS

random = np.random.default_rng(0)
N, POINT = 2500, np.array([0, 0.2])
X, Z = random.uniform(-1, 1, (N, 2)), random.normal(size=(N, 2))
REGION = X[:, 0] >= 0
TAKEN = 1.0 * (random.uniform(size=N) < 0.15 + 0.7 * REGION)
Y = X[:, 1] ** 2 / 2 + 2 * TAKEN + Z @ [2, -1] + random.normal(size=N)
PLANE = np.c_[np.ones(N), X - POINT]
DESIGN = np.c_[PLANE * REGION[:, None], PLANE, Z]  # the jump comes first
KERNEL = np.maximum(1 - np.linalg.norm(X - POINT, axis=1) / 0.7, 0)
LOCAL = {"kernel": "triangular", "h": 0.7, "covariates": Z}


def fit(y=Y, **options):
    defaults = {"treated": REGION, "at": POINT, "M": 1, "average": True}
    return honest_boundary(y, X, **defaults | options)


def solved():
    return np.linalg.solve(DESIGN.T @ (KERNEL[:, None] * DESIGN), DESIGN.T * KERNEL)


def test_covariates_give_the_joint_regression():
    result, a = fit(**LOCAL, se="ehw"), solved()[0]
    assert result.estimator_weights == pytest.approx(a, abs=1e-12)
    assert result.estimate == pytest.approx(a @ Y)
    assert result.std_error == pytest.approx(np.linalg.norm(a * (Y - DESIGN @ solved() @ Y)))


def test_neighbours_are_those_of_the_outcome_net_of_covariates_and_planes():
    result, net = fit(**LOCAL), Y - DESIGN @ solved() @ Y
    distance = np.linalg.norm(X[:, None] - X, axis=2) + 9 * (REGION[:, None] != REGION)
    residuals = net - net[distance.argsort(1)[:, 1:4]].mean(1)
    assert result.std_error**2 == pytest.approx(0.75 * solved()[0] ** 2 @ residuals**2)


@pytest.mark.parametrize("at", [POINT, [POINT, (0, -0.3)]])
@pytest.mark.parametrize("kernel", ["optimal", "triangular"])
def test_covariates_cancel_and_shorten_the_interval(kernel, at):
    result = fit(covariates=Z, kernel=kernel, at=at)
    assert result.estimator_weights @ Z == pytest.approx(0, abs=1e-10)
    assert result.std_error < 0.7 * fit(kernel=kernel, at=at).std_error
    moved = fit(Y + Z @ [50, 7] + 1e6, covariates=Z + 1e6, kernel=kernel, at=at)
    for name in ("estimate", "std_error", "max_bias"):
        assert getattr(moved, name) == pytest.approx(getattr(result, name), rel=1e-4)


@pytest.mark.filterwarnings("ignore::jaxrd.JaxrdWarning")
@pytest.mark.parametrize("smoothness", ["taylor", "holder"])
@pytest.mark.parametrize("kernel", ["optimal", "triangular"])
def test_bias_with_covariates_against_a_convex_solver(kernel, smoothness):
    """The mean is any of the class, plus any multiple of a covariate that curves."""
    offset, region = X[:44] - POINT, REGION[:44]
    z = Z[:44, 0] + 3 * offset[:, 0] ** 2
    options = {"treated": region, "at": POINT, "M": 1, "kernel": kernel, "smoothness": smoothness}
    result = honest_boundary(Y[:44], X[:44], covariates=z, average=True, **options)
    build = convex.taylor_surface if smoothness == "taylor" else convex.smooth_surface
    values, effect, constraints = build(offset, region, 1)
    slope = convex.cp.Variable()
    member = values + slope * z, effect, [*constraints, convex.cp.abs(slope) <= 1e3]
    worst = convex.highest_bias(member, result.estimator_weights)
    if smoothness == "taylor":
        assert result.max_bias == pytest.approx(worst, rel=1e-4)
    else:
        assert 0.4 * result.max_bias < worst <= result.max_bias


@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(N) % 400}, {"at": [POINT, (0, 0)]}])
def test_a_fuzzy_effect_is_the_ratio_of_two_sharp_ones(options):
    options = LOCAL | options
    fuzzy = fit(treatment=TAKEN, M=(1, 0.1), **options)
    outcome, stage = fit(**options), fit(TAKEN, M=0.1, **options)
    effect, size = outcome.estimate / stage.estimate, abs(stage.estimate)
    assert (fuzzy.estimate, fuzzy.first_stage) == pytest.approx((effect, stage.estimate))
    assert fuzzy.max_bias == pytest.approx((outcome.max_bias + effect * stage.max_bias) / size)
    assert fuzzy.std_error == pytest.approx(fit(Y - effect * TAKEN, **options).std_error / size)
    ((lower, upper),) = fuzzy.anderson_rubin()
    assert fit(Y - upper * TAKEN, M=1 + 0.1 * upper, **options).p_value == pytest.approx(0.05)
    assert lower < effect < upper


@pytest.mark.parametrize("clusters", [0, 3, 12, 300])
def test_small_sample_inflates_the_dense_hc2_or_cr2(clusters):
    cluster = np.arange(N) % (clusters or N)
    inside, a = KERNEL > 0, solved()[0]
    hat, residuals, variance = DESIGN @ solved(), Y - DESIGN @ solved() @ Y, 0
    for code in np.unique(cluster[inside]):
        rows = np.flatnonzero(inside & (cluster == code))
        root = linalg.fractional_matrix_power(np.eye(len(rows)) - hat[np.ix_(rows, rows)], -0.5)
        variance += (a[rows] @ root.real @ residuals[rows]) ** 2
    seen, finish = [], linear.finish
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(
            linear, "finish", lambda found, *rest: seen.append(found) or finish(found, *rest)
        )
        result = fit(**LOCAL, small_sample=True, cluster=cluster if clusters else None)
    spread = seen[0].spread
    assert (spread.cluster_variance if clusters else spread.row_variance) == pytest.approx(variance)
    shares = np.bincount(cluster, a * a)
    student = stats.t.ppf(0.975, shares.sum() ** 2 / (shares @ shares))
    assert result.ci_upper - result.ci_lower > 2 * student * np.sqrt(variance)


def test_a_table_has_the_rows_of_single_fits_and_a_wider_band():
    options = {"treatment": TAKEN, "M": (1, 0.1), "covariates": Z, "small_sample": True}
    table, alone = fit(at=[(0, -0.3), POINT], average=False, **options), fit(**options)
    for name in NUMBERS:
        assert getattr(table, name)[1] == pytest.approx(getattr(alone, name)), name
    assert (table.band_lower < table.ci_lower).all()
    given = {"given": X[:, 1], "at": [-0.3, 0.2], "scale": [1, 1]}
    conditional = honest_conditional(Y, X[:, 0], **given, **options)
    assert conditional.ci_upper == pytest.approx(table.ci_upper)
    assert "Fuzzy" in conditional.summary()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"treatment": TAKEN * (Z[:, 0] > 0) + (Z[:, 1] > -1), "M": (1, 1)}, "first stage is weak"),
        ({"covariates": np.c_[Z, X[:, 1]]}, "Collinear covariates"),
        ({"covariates": random.normal(size=(N, 60))}, "more than one covariate"),
        ({"cluster": np.arange(N) % 8}, "small_sample=True"),
        ({"y": np.exp(2 * Z[:, 1]), "M": 30}, "skewed or rare"),
    ],
)
def test_the_warnings_of_honest(options, words):
    with pytest.warns(JaxrdWarning) as caught:
        fit(**options)
    assert any(words in str(warning.message) for warning in caught)


def test_what_is_not_identified_is_refused():
    with pytest.raises(InputError, match="collinear with the treated region near the point"):
        fit(covariates=np.c_[Z, REGION])
    with pytest.raises(InputError, match="no first stage"):
        fit(treatment=X[:, 1], M=(1, 0))


def test_a_corrected_fuzzy_band_holds_the_intervals_when_the_first_stage_is_weak():
    taken = 1.0 * (Z[:, 0] < 0.3 * REGION)
    options = {"treatment": taken, "M": (0.01, 0), "small_sample": True, "average": False}
    with warnings.catch_warnings(action="ignore"):
        table = fit(taken + 4 * (Z[:, 0] < 0.1), at=[(0, -0.5), POINT, (0, 0.7)], **options)
    assert (table.band_lower <= table.ci_lower).all()
    assert (table.band_upper >= table.ci_upper).all()


def test_the_mean_warns_of_many_covariates_as_its_points_do():
    at = [(0, place) for place in np.linspace(-0.8, 0.8, 9)]
    noise = np.random.default_rng(1).normal(size=(N, 6))
    with pytest.warns(JaxrdWarning, match="more than one covariate|unreliable") as caught:
        fit(at=at, kernel="triangular", h=0.2, covariates=np.c_[Z, noise])
    assert "more than one covariate" in str(caught[0].message)


def test_segment_effects_change_nothing_and_raise_no_warning():
    segment = np.floor(X[:, 1] * 4).astype(int)
    indicators = np.c_[Z, segment[:, None] == np.arange(-3, 4)]
    options = {"at": [(0, -0.6), (0, 0.6)], "covariates": indicators, "average": False}
    plain = fit(**LOCAL | options | {"h": 0.4})
    shifted = fit(Y + 100 * segment**2, **LOCAL | options | {"h": 0.4})
    assert shifted.std_error == pytest.approx(plain.std_error)


def test_a_redundant_indicator_is_dropped_with_a_warning_and_changes_nothing():
    flag = Z[:, 0] > 0
    with pytest.warns(JaxrdWarning, match="Collinear covariates were dropped"):
        twice = fit(covariates=np.c_[flag, ~flag])
    assert twice.std_error == pytest.approx(fit(covariates=flag).std_error)


@pytest.mark.filterwarnings("ignore:There is more than one covariate")
def test_effects_of_the_clusters_themselves_need_no_matrix_for_each():
    label = (np.arange(N) % 150).astype(str)
    tracemalloc.start()
    fit(covariates=label, cluster=label, small_sample=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 8 * 150**3  # its iteration would hold several such arrays


def test_a_bad_bound_is_not_sent_to_a_rule_of_thumb():
    with pytest.raises(InputError, match=r"finite and not negative\.$"):
        fit(M=-1)


def test_the_summary_says_that_a_band_is_corrected():
    table = fit(at=[POINT, -POINT], average=False, small_sample=True)
    assert "own corrected interval at alpha = 0.025" in " ".join(table.summary().split())
    twice = fit(at=[POINT, POINT], average=False, small_sample=True)
    assert "and then corrected" in " ".join(twice.summary().split())
