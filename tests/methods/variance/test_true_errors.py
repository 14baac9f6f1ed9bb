"""Standard errors against the estimate's true one, and the warning where a ratio's misleads."""

import numpy as np
import pytest

import jaxrd

RANDOM = np.random.default_rng(0)
X, Z = RANDOM.uniform(-1, 1, (2, 20_000))
STRATUM, NOISE = RANDOM.random(20_000), RANDOM.normal(size=20_000)
SURVEYS = {
    "oversampled": (np.where(STRATUM < 0.3, 10 + 5 * NOISE, NOISE), np.where(STRATUM < 0.3, 1, 20)),
    "undersampled": (np.where(STRATUM < 0.2, 3, 1) * NOISE, np.where(STRATUM < 0.2, 8, 1)),
}
DESIGNS = {
    "cutoff": lambda y, **more: jaxrd.honest(y, X, M=1, h=0.5, **more),
    "slope": lambda y, **more: jaxrd.monotone(y, X, C=0.1, **more),
    "border": lambda y, **more: jaxrd.honest_boundary(
        y, np.c_[X, Z], treated=X >= 0, at=(0, 0), average=True, M=0.1, **more
    ),
}


@pytest.mark.parametrize("survey", SURVEYS)
@pytest.mark.parametrize("design", DESIGNS)
def test_a_surveys_error_is_about_the_populations_mean(design, survey):
    y, weights = SURVEYS[survey]
    fit = DESIGNS[design](y, survey_weights=weights)
    truth = np.linalg.norm(fit.estimator_weights * (y - np.average(y, weights=weights)))
    assert fit.std_error == pytest.approx(truth, rel=0.01)


def test_so_is_an_adaptive_limits():
    y, weights = SURVEYS["oversampled"]
    options = {"C": 0, "survey_weights": weights}
    limit = jaxrd.monotone_adaptive(y, X, C_range=(0, 0), side="upper", **options)
    fit = jaxrd.monotone(y, X, **options)
    assert limit.bound == pytest.approx(fit.ci_upper_onesided, abs=0.01 * fit.std_error)


def test_a_surveyed_row_that_is_alone_on_its_side_still_has_a_variance():
    x = np.linspace(-1, 1, 40)
    with pytest.warns(jaxrd.JaxrdWarning, match="Leverage"):
        fit = jaxrd.monotone(NOISE[:40], x, C=1e4, survey_weights=1 + STRATUM[:40])
    assert (fit.n_left, fit.n_right) == (1, 1)
    assert 0.5 < fit.std_error < 3


@pytest.mark.parametrize("kernel", ["optimal", "triangular"])
@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1])
def test_a_plane_adds_nothing_to_a_conditional_effects_error(kernel, scale):
    x, z, y = X[:2000], Z[:2000], NOISE[:2000]
    options = {"given": z, "at": [0], "M": 1, "scale": [1, scale], "kernel": kernel}
    options |= {"h": 0.6} if kernel == "triangular" else {}
    flat, tilted = (jaxrd.honest_conditional(v, x, **options) for v in (y, y + 9 * z - 40 * x))
    assert tilted.std_error == pytest.approx(flat.std_error, rel=1e-5)


def test_strong_selection_warns_in_a_fuzzy_kink_with_a_fair_first_stage():
    x, taste, rise = X[:2000], NOISE[:2000], np.maximum(X[:2000], 0)
    options = {"treatment": rise + 0.1 * taste, "derivative": 1, "M": (3, 0.5), "h": 0.8}
    unrelated = 2 * options["treatment"] + 0.06 * NOISE[-2000:]
    jaxrd.honest(unrelated, x, **options)
    with pytest.warns(jaxrd.JaxrdWarning, match="selection this strong") as caught:
        fit = jaxrd.honest(unrelated - 0.28 * taste, x, **options)
    assert len(caught) == 1
    ((lower, upper),) = fit.anderson_rubin()
    assert upper - lower > 1.05 * (fit.ci_upper - fit.ci_lower)
    with pytest.warns(jaxrd.JaxrdWarning, match="In 1 of 2 rows: The first stage is too noisy"):
        jaxrd.honest_batch(np.c_[unrelated, unrelated - 0.28 * taste], x, **options)
    jaxrd.honest(unrelated - 0.28 * taste, x, small_sample=True, **options)
