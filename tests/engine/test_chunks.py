"""The two compiled steps of a fit, as a GPU would get them."""

import functools

import jax
import numpy as np
import pytest

import jaxrd
from jaxrd._engine import jax_runner
from tests.helpers import applied


class LoweredError(Exception):
    """Stops a fit once its last step has been lowered, which saves compiling it."""


@pytest.mark.parametrize("used", [(), ("treatment", "covariates", "cluster", "weights")])
def test_both_steps_lower_for_cuda_without_host_callbacks(used, monkeypatch):
    programs = []

    def lower(*arguments):
        *structure, data = arguments
        function = jax.jit(functools.partial(jax_runner._apply, *structure))
        programs.append(jax.export.export(function, platforms=["cuda"])(data).mlir_module())
        if len(programs) == 2:
            raise LoweredError
        return jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), function.eval_shape(data))

    monkeypatch.setattr(jax_runner, "_program", lambda _: lower)
    columns = applied()
    y, options = np.c_[columns["y"], -columns["y"]], {name: columns[name] for name in used}
    with pytest.raises(LoweredError):
        jaxrd.honest_batch(y, columns["x"], cutoff=[0, 0.1], backend="jax", **options)
    assert not any("custom_call" in program for program in programs)


def test_an_option_that_xla_has_retired_is_left_out():
    assert not jax_runner._is_known_option(("xla_no_such_option", True))
    assert jax_runner._is_known_option(("xla_backend_optimization_level", 1))
