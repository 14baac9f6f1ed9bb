"""The caller's JAX settings hold, and none of them changes an answer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrd
from tests.helpers import applied, assert_same, run_python, sample


def test_work_runs_on_the_device_that_the_caller_chose():
    printed = run_python(
        """
        import jax, jaxrd
        from jaxrd._engine.jax_runner import JaxRunner
        from tests.helpers import sample

        def devices_of(function, **options):
            seen, fetch = set(), JaxRunner.fetch
            def watch(self, result):
                seen.update(d.id for leaf in jax.tree.leaves(result) for d in leaf.devices())
                return fetch(self, result)
            JaxRunner.fetch = watch
            function(*sample(), h=0.5, se="ehw", backend="jax", **options)
            JaxRunner.fetch = fetch
            return sorted(seen)

        first, second = jax.devices()
        with jax.default_device(second):
            print(devices_of(jaxrd.sensitivity, M=[1]))
        jax.config.update("jax_default_device", second)
        print(devices_of(jaxrd.honest_batch, M=1, devices=[first]))
        jax.config.update("jax_default_device", None)
        usual = jaxrd.snooping_cv(3, draws=9000, backend="jax").value
        with jax.set_mesh(jax.make_mesh((2,), ("mine",))):
            print(jaxrd.snooping_cv(3, draws=9000, backend="jax").value == usual)
            print(jax.sharding.get_abstract_mesh().axis_names)
        """,
        XLA_FLAGS="--xla_force_host_platform_device_count=2",
    )
    assert printed.splitlines() == ["[1]", "[0]", "True", "('mine',)"]


def test_a_low_matmul_precision_and_disabled_jit_change_nothing():
    columns = applied()
    options = {name: columns[name] for name in ("y", "x", "treatment")} | {"backend": "jax"}
    usual = jaxrd.honest(**options)
    for setting in (jax.default_matmul_precision("BF16_BF16_F32"), jax.disable_jit()):
        with setting:
            fit = jaxrd.honest(**options)
            assert fit.anderson_rubin() == usual.anderson_rubin()
        assert_same(fit, usual, rtol=0)


def test_calls_on_constants_work_inside_a_callers_jit(backend):
    scaled = jax.jit(lambda scale: scale * jaxrd.cv(1.0, backend=backend))
    assert scaled(2.0) == pytest.approx(2 * 2.6461, abs=1e-3)


def test_a_traced_argument_is_sent_to_the_core():
    y, x = sample()
    with pytest.raises(jaxrd.InputError, match=r"M is being traced.*jaxrd\.core"):
        jax.jit(lambda M: jaxrd.honest(y, x, M=M).estimate)(1.0)


@pytest.mark.parametrize("target", [2.0, np.float32(2), jnp.asarray(2.0)], ids=repr)
def test_a_gradient_through_tune_at_any_kind_of_number(target):
    def minimiser(a):
        return jaxrd.core.tune(lambda p: (p - a) ** 2 + 1, 0.0).params

    assert jax.grad(minimiser)(target) == pytest.approx(1, abs=1e-3)
