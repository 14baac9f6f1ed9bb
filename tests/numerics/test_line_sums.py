"""Windows and their sums on one sorted line, against a plain loop."""

import numpy as np
import pytest

from jaxrd._numerics.line_sums import Runs
from jaxrd._numerics.range_moments import RangeMoments
from tests.helpers import compiled


@pytest.mark.parametrize("run", [lambda function: function, compiled], ids=["numpy", "jax"])
def test_a_row_is_within_a_window_if_its_rounded_distance_is(run):
    random = np.random.default_rng(0)
    tenths = np.arange(-30, 31) / 10
    x = np.sort(np.r_[tenths, tenths + 3e-17, (tenths[::2] + 0.1) - 0.1, tenths * (1 + 2e-16)])
    cutoffs = np.r_[tenths[5:-5], random.uniform(-2, 2, 30)][None, :, None]
    split = x.searchsorted(cutoffs[0])
    runs = Runs(cutoffs, np.array([split - 1, split]), np.array([split, len(x) - split]))
    distance = abs(x - cutoffs)
    h = np.concatenate([distance, np.nextafter(distance + 0.1, 0), np.inf + cutoffs], -1)
    inside, is_right = distance[0, :, None] <= h[0, ..., None], (x >= cutoffs)[0, :, None]
    expected = [(inside & ~is_right).sum(-1), (inside & is_right).sum(-1)]
    np.testing.assert_array_equal(run(Runs.within)(runs, x, h), expected)


def test_the_sums_over_every_run():
    random = np.random.default_rng(1)
    x, factor = np.sort(random.lognormal(0, 2, 128)), random.uniform(size=128)
    first, last = np.indices((128, 128)).reshape(2, -1)
    table = RangeMoments(x, [np.ones((1, 128)), np.eye(3)[:, :1] * factor])
    origin, (sums,) = table.between(first, last, {1: 2})
    inside = (first[:, None] <= np.arange(128)) & (np.arange(128) <= last[:, None])
    expected = [(inside * factor * (x - origin[:, None]) ** k).sum(1) for k in range(3)]
    np.testing.assert_allclose(sums, expected, 1e-10)
