"""The two compiled steps of a fit, as a GPU would get them."""

import jax
import numpy as np
import pytest

import jaxrd
from jaxrd._engine import chunks as _engine
from tests import oracle
from tests.helpers import applied, assert_matches, sample


class LoweredError(Exception):
    """Stops a fit once its last step has been lowered, which saves compiling it."""


@pytest.mark.parametrize("used", [(), ("treatment", "covariates", "cluster", "weights")])
def test_both_steps_lower_for_cuda_without_host_callbacks(used, monkeypatch):
    programs = []

    def lower(step, *arrays, **structure):
        with jax.enable_x64(True):
            function = jax.jit(lambda *a: step(*a, **structure))
            programs.append(jax.export.export(function, platforms=["cuda"])(*arrays).mlir_module())
            return jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), function.eval_shape(*arrays))

    def estimate(*arrays, **structure):
        lower(_engine._estimate, *arrays, **structure)
        raise LoweredError

    monkeypatch.setattr(_engine, "_run_tune", lambda *a, **k: lower(_engine._tune, *a, **k))
    monkeypatch.setattr(_engine, "_run_estimate", estimate)
    columns = applied()
    y = np.c_[columns["y"], -columns["y"]]
    with pytest.raises(LoweredError):
        jaxrd.honest_batch(
            y, columns["x"], cutoff=[0, 0.1], **{name: columns[name] for name in used}
        )
    assert len(programs) == 2
    assert not any("custom_call" in program for program in programs)


def test_a_fit_does_not_depend_on_the_width_of_the_one_before():
    y, x = sample(2400)
    for h in (0.2, 0.3, 1.0, 0.2):
        fit = jaxrd.honest(y, x, M=1, h=h)
        assert (max(fit.n_left, fit.n_right) > _engine._SMALL_SIZES[0]) == (h == 1)
        assert_matches(fit, oracle.fit(y, x, M=1, h=h))
