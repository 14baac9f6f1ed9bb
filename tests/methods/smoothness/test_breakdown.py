"""The breakdown search against a fine scan of the bounds."""

import numpy as np
import pytest

import jaxrd
from jaxrd._methods.smoothness.breakdown import BreakdownSearch, Trial
from tests.helpers import sample, without_advice


@pytest.mark.parametrize("kernel", ["triangular", "uniform"])
@pytest.mark.parametrize("seed", range(3))
def test_no_smaller_bound_on_a_fine_scan_holds_the_null(seed, kernel):
    y, x = sample(500, seed)
    options = {"kernel": kernel, "null": 0.45, "backend": "numpy"}
    with without_advice():
        breakdown = jaxrd.sensitivity(y, x, M=[1], **options).breakdown
        scan = jaxrd.sensitivity(y, x, M=breakdown * np.geomspace(1e-2, 1 - 1e-6, 80), **options)
        at = jaxrd.honest(y, x, M=breakdown, kernel=kernel)
    assert (scan.ci_lower > 0.45).all()
    assert at.ci_lower <= 0.45


def test_a_brief_visit_is_found_in_few_fits():
    """The limit dips below 0 near M = 1, recovers, and falls for good at M = 1,000."""
    tried = []

    def fit(M):
        tried.append(M)
        log_h = -0.4 * np.log(max(M, 1e-3))
        lower = 0.4 * log_h**2 - 0.01 if M < 1000 else -1.0
        return Trial(M, lower, lower + 4, 1.0, np.exp(log_h), np.exp(log_h), 0.001)

    found = BreakdownSearch(fit, 0.0, is_rough=False).run(typical=50.0)
    assert found == pytest.approx(np.exp(-np.sqrt(0.025) / 0.4), rel=1e-7)
    assert len(tried) < 40
