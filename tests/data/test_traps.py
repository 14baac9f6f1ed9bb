"""The warnings about repeated rows and sampling weights: when they sound, and when they do not."""

import numpy as np
import pytest
from causaldata import close_elections_lmb

import jaxrd
from jaxrd._data.keywords import FitOptions, RegionOptions
from jaxrd._data.region import read_region
from tests.helpers import read_study
from tests.published import load


def draw(n, values=None, seed=0):
    """A score with that many `values` on each side, the outcome's mean, and standard noise."""
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1, n)
    x = x if values is None else np.round(values * x) / values
    return x, x + 0.5 * (x >= 0), random.normal(size=n), random


def warnings_on(y, x, **options):
    return read_study(y, x, FitOptions(**options)).notices


@pytest.mark.parametrize("n", [600, 40_000])
@pytest.mark.parametrize("values", [None, 10, 300])
@pytest.mark.parametrize("copies", [2, 5])
def test_copies_of_rows_in_any_order(n, values, copies):
    x, mean, noise, random = draw(n, values)
    rows = random.permutation(np.arange(n * copies) // copies)
    with pytest.warns(jaxrd.JaxrdWarning, match="cluster="):
        warnings_on((mean + noise)[rows], x[rows])
    assert not warnings_on((mean + noise)[rows], x[rows], cluster=rows)


def test_copies_of_a_binary_outcome_on_a_continuous_score():
    x, _, noise, _ = draw(500)
    with pytest.warns(jaxrd.JaxrdWarning, match="cluster="):
        warnings_on(np.tile(noise > 0, 2), np.tile(x, 2))


@pytest.mark.filterwarnings("ignore:(?!Rows with the same)")
@pytest.mark.parametrize(
    "call",
    [
        jaxrd.honest,
        jaxrd.bandwidth,
        lambda y, x: jaxrd.honest_at(y, x, at=0.3),
        lambda y, x: jaxrd.honest_batch(np.c_[y, -y], x, by=np.arange(len(x)) < 1000),
        lambda y, x: jaxrd.monotone(y, x, C=1),
        lambda y, x: jaxrd.honest_regression(y, x > 0, doubtful=x, bound=1),
        lambda y, x: jaxrd.monotone(y, np.c_[x, x**2], treated=x > 0, C=1),
    ],
)
def test_every_kind_of_call_warns_of_copies(call):
    x, mean, noise, _ = draw(400)
    with pytest.raises(jaxrd.JaxrdWarning, match="cluster="):
        call(np.repeat(mean + noise, 5), np.repeat(x, 5))


def test_copies_in_different_groups_are_never_fitted_together():
    x, mean, noise, _ = draw(500)
    jaxrd.honest_batch(np.tile(mean + noise, 2), np.tile(x, 2), by=np.repeat([0, 1], 500), M=1)


def test_a_steep_mean_on_a_lattice_of_two_scores_is_not_repetition():
    random = np.random.default_rng(0)
    x = random.integers(-10, 10, (3000, 2))
    y = x @ [1, -1] + random.normal(0, 0.1, 3000)
    assert not read_region(y, x, RegionOptions(treated=x.min(1) >= 0)).study.notices


def test_elections_that_appear_twice():
    elections = close_elections_lmb.load_pandas().data
    with pytest.warns(jaxrd.JaxrdWarning, match="same lagdemvoteshare.*score.*cluster="):
        jaxrd.honest("score", "lagdemvoteshare", data=elections, cutoff=0.5)


@pytest.mark.parametrize("n", [200, 3000, 50_000])
@pytest.mark.parametrize("values", [None, 5, 30, 300])
def test_clean_data_get_no_warning(n, values):
    x, mean, noise, random = draw(n, values)
    outcomes = [mean + noise, mean + noise > 0, noise > 2, np.exp(2 * noise)]
    outcomes += [np.round(scale * (mean + noise)) for scale in (1, 10, 100)]
    outcomes += [np.round(100 * mean + noise), random.poisson(np.exp(2 * mean))]
    outcomes += [np.sin(3 * x), (2 + x) * (noise > -1)]  # no noise; a benefit with partial take-up
    for y in outcomes:
        assert not warnings_on(y, x)


@pytest.mark.parametrize(
    ("name", "x", "cutoff"),
    [
        ("lee08", "margin", 0),
        ("cghs", "yearat14", 1947),
        ("headst", "povrate", 0),
        ("rcp", "elig_year", 0),
        ("rebp", "age", 50),
        ("senate", "margin", 0),
    ],
)
def test_published_data_get_no_warning(name, x, cutoff):
    for y in load(name).select_dtypes(["number", "bool"]):
        assert not warnings_on(y, x, data=load(name), cutoff=cutoff)


WEIGHTS = [
    lambda random, n: np.where(random.random(n) < 0.2, 10, 1),
    lambda random, n: random.integers(1, 100, n),
    lambda random, n: np.ceil(random.lognormal(3, 1.5, n)).astype(int),
]


@pytest.mark.parametrize("values", [None, 30])
@pytest.mark.parametrize("weights", WEIGHTS)
def test_only_weights_that_leave_the_noise_alone_are_sampling_weights(weights, values):
    x, mean, noise, random = draw(5000, values)
    size = weights(random, len(x))
    for y in (mean + noise, noise > 0):
        with pytest.warns(jaxrd.JaxrdWarning, match="survey_weights="):
            warnings_on(y, x, weights=size)
    assert not warnings_on(mean + noise, x, survey_weights=size)
    assert not warnings_on(mean + noise, x, weights=size, se="ehw")
    assert not warnings_on(mean + noise / np.sqrt(size), x, weights=size)
    assert not warnings_on(random.binomial(size, 0.1) / size, x, weights=size)


def test_survey_weights_give_the_true_standard_error():
    x, mean, noise, random = draw(20_000)
    y, weights = mean + 0.5 * noise, WEIGHTS[0](random, len(x))
    fit = jaxrd.honest(y, x, survey_weights=weights, M=0, h=0.5)
    assert fit.std_error == pytest.approx(0.5 * np.linalg.norm(fit.estimator_weights), rel=0.05)
    with pytest.raises(jaxrd.JaxrdWarning, match="survey_weights="):
        jaxrd.monotone(y, x, weights=weights, C=1)


def test_frequency_tables_and_county_populations_get_no_warning():
    x, mean, noise, _ = draw(20_000, 40)
    cells, counts = np.unique(np.c_[np.round(mean + noise), x], axis=0, return_counts=True)
    assert not warnings_on(*cells.T, weights=counts)
    for y in ("mortHS", "mortInj"):
        assert not warnings_on(y, "povrate", data=load("headst"), weights="pop")
