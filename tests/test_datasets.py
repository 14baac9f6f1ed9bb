import numpy as np
import pytest

import jaxrd

DESIGNS = {
    "lee": 0.1356,
    "quadratic": 0.1356,
    "linear": 0.5,
    "spline": 0.5,
    "cubic": 0.5,
    "cube_root": 0.5,
}


@pytest.mark.parametrize(("design", "sd"), DESIGNS.items())
def test_a_design_has_the_effect_the_noise_and_the_bound_it_states(design, sd):
    sample = jaxrd.datasets.simulate(design, 100_000, seed=0)
    assert np.std(sample.y - sample.mean) == pytest.approx(sd, rel=0.01)
    ends, curvature = [], 0
    for side in (sample.x < 0, sample.x >= 0):
        nearest = np.argsort(np.abs(sample.x[side]))[::50]
        x, mean = sample.x[side][nearest], sample.mean[side][nearest]
        ends.append(mean[0])
        curvature = max(
            curvature, np.abs(2 * np.diff(np.diff(mean) / np.diff(x)) / (x[2:] - x[:-2])).max()
        )
    assert ends[1] - ends[0] == pytest.approx(sample.effect, abs=1e-3)
    assert curvature == pytest.approx(sample.M, rel=0.02, abs=1e-6)


def test_the_lee_design_stays_a_vote_share():
    """With its two polynomials on the sides that the 2010 paper prints, it would not."""
    mean = jaxrd.datasets.simulate("lee", 10_000, seed=0).mean
    assert 0 < mean.min() < mean.max() < 1


def test_the_seed_decides_the_sample():
    first, again, other = (jaxrd.datasets.simulate("lee", 50, seed=seed).y for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_an_unknown_design_lists_the_known_ones():
    with pytest.raises(jaxrd.InputError, match="Did you mean 'quadratic'"):
        jaxrd.datasets.simulate("quadratc", 10, seed=0)
