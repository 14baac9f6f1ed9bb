import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from docs.refresh import ROOT, run_examples
from jaxrd import core
from tests import oracle, published

pytestmark = pytest.mark.usefixtures("quick_compilation")


def bowl(p):
    return ((p - 3) ** 2).sum()


def rosenbrock(p):
    return 100 * (p[1] - p[0] ** 2) ** 2 + (1 - p[0]) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("in_logs", [False, True])
def test_reaches_the_global_search_from_any_start_in_any_units(x64, in_logs):
    x = published.lee()[1]
    sigma2 = np.where(x < 0, 10.7907, 12.5818) ** 2
    forward, back = (jnp.exp, jnp.log) if in_logs else (lambda h: h,) * 2

    def solve(start, unit, scale):
        def objective(p):
            return scale * core.criterion(x * unit, sigma2, forward(p), 0.1 / unit**2)

        found = core.tune(objective, back(start * unit))
        return forward(found.params) / unit, found.value / scale, found.converged

    cases = np.array([[0.3, 1, 1], [1, 1, 1], [100, 1, 1], [3, 1e-4, 1e-10], [1e3, 1e5, 1e8]])
    h, value, converged = jax.jit(jax.vmap(solve))(*cases.T)
    assert converged.all()
    best = float(core.optimal_bandwidth(x, sigma2, 0.1))
    np.testing.assert_allclose(h, best, rtol=1e-3)
    np.testing.assert_allclose(value, oracle.criterion(x, sigma2, best, 0.1), rtol=1e-6)


def test_a_module_keeps_its_static_parts_and_its_types(x64):
    class Model(eqx.Module):
        narrow: jax.Array
        number: float
        power: int
        link: object
        name: str = eqx.field(static=True)

    def objective(model):
        return bowl(model.narrow) + (model.link(model.number) - 2) ** model.power + 1

    found = core.tune(objective, Model(jnp.zeros(2, "float32"), 0.0, 2, jnp.exp, "a"))
    assert found.converged
    assert (found.params.power, found.params.link, found.params.name) == (2, jnp.exp, "a")
    assert found.params.narrow.dtype == "float32"
    np.testing.assert_allclose([*found.params.narrow, found.params.number], [3, 3, np.log(2)], 1e-3)


@pytest.mark.parametrize(
    "optimizer", [optax.adam(0.1), optax.sgd(0.1), optax.polyak_sgd(), optax.lbfgs()]
)
def test_any_optimizer(optimizer):
    found = core.tune(bowl, jnp.zeros(2), optimizer=optimizer)
    assert found.converged
    np.testing.assert_allclose(found.params, 3, rtol=1e-4)


@pytest.mark.slow
def test_a_narrow_valley_converges_only_with_enough_steps(x64):
    found = core.tune(rosenbrock, jnp.array([-1.2, 1.0]))
    assert found.converged
    np.testing.assert_allclose(found.params, 1, rtol=1e-8)
    early = core.tune(rosenbrock, jnp.array([-1.2, 1.0]), max_steps=10)
    assert not early.converged
    assert early.value == pytest.approx(rosenbrock(early.params))


@pytest.mark.parametrize("rate", [1e-12, 5.0], ids=["stalls", "diverges"])
def test_a_failing_optimizer_has_not_converged(rate):
    found = core.tune(bowl, jnp.ones(2), optimizer=optax.sgd(rate))
    assert not found.converged
    assert found.value <= 8


def test_kinks_steps_and_failures_are_told_apart():
    cases = [
        (lambda p: jnp.abs(p - 3) + 1, True),
        (lambda p: (p - 1) ** 2, True),  # the start is the minimum
        (lambda p: jnp.floor(10 * p + 0.5), False),
        (lambda p: -((p - 1) ** 2), False),  # the start is the maximum
        (lambda p: -p, False),
        (lambda p: p + jnp.inf, False),
        (lambda p: p * jnp.nan, False),
    ]
    functions, expected = zip(*cases, strict=True)
    solve = jax.jit(lambda i: core.tune(lambda p: jax.lax.switch(i, functions, p), 1.0))
    assert tuple(bool(solve(i).converged) for i in range(len(cases))) == expected
    assert solve(0).params == pytest.approx(3, rel=1e-4)


def test_the_minimum_differentiates_implicitly(x64):
    def solve(a):
        found = core.tune(lambda p: jnp.exp(p[0]) - a * p[0] + (p[1] - p[0] ** 2) ** 2, (0.0, 0.0))
        return jnp.stack([*found.params, found.value])

    second, first = jax.jit(jax.jacfwd(lambda a: (jax.jacrev(solve)(a),) * 2, has_aux=True))(2.0)
    # The solution is log a and its square, and the value a - a log a.
    np.testing.assert_allclose(first, [0.5, np.log(2), -np.log(2)], rtol=1e-6)
    np.testing.assert_allclose(second, [-0.25, (1 - np.log(2)) / 2, -0.5], rtol=1e-6)


@pytest.mark.parametrize(
    ("objective", "init", "options", "message"),
    [
        (bowl, 1, {}, "nothing to tune"),
        (jnp.exp, np.ones(2), {}, "Return one float"),
        (bowl, 1.0, {"max_steps": -1}, "max_steps=-1"),
    ],
)
def test_bad_structure_is_refused(objective, init, options, message):
    with pytest.raises(ValueError, match=message):
        core.tune(objective, init, **options)


@pytest.fixture(scope="module")
def page(quick_compilation):
    """The names that the documentation's examples define, in JAX's default float32."""
    names, page = {}, ROOT / "docs" / "differentiable.md"
    for example, (output, _) in run_examples(page, names):
        assert output == (example["output"] or "")
    return names


@pytest.mark.slow
def test_joint_bandwidths(page):
    x, sigma2, M, joint = (page[name] for name in ("x", "sigma2", "M", "joint"))
    left, right = map(float, joint.params)
    assert joint.converged
    assert right > 1.3 * left
    grid = np.geomspace(0.1, 0.6, 12)
    rivals = [oracle.criterion(x, sigma2, (a, b), M, "flci") for a in grid for b in grid]
    assert joint.value == pytest.approx(oracle.criterion(x, sigma2, (left, right), M, "flci"), 1e-5)
    assert joint.value < min(rivals)


@pytest.mark.slow
def test_learned_kernel(page):
    assert page["learned"].converged
    assert 0.9 < page["gap_closed"] <= 1
    weights = page["fit"].estimator_weights
    bias = page["M"] * oracle.unit_bias(weights, page["x"], 1, "taylor")
    assert page["fit"].max_bias == pytest.approx(bias)
    length = oracle.loss(bias, 0.25 * weights @ weights, "flci")
    assert page["learned"].value == pytest.approx(length, rel=1e-5)


@pytest.mark.slow
def test_study_design(page):
    assert page["elasticity"] == pytest.approx(0.4, abs=0.03)
    assert page["design"].converged
    near, far = np.unique(page["sites"].round(2))
    assert near == pytest.approx(0.1)

    def two_sites(far):
        distance = np.where(page["sites"] < 0.11, 0.1, far)
        return oracle.criterion(np.r_[-distance, distance], 0.25, np.inf, 2.0)

    best = min(map(two_sites, np.linspace(0.8, 1.2, 81) * far))
    assert page["design"].value == pytest.approx(best, rel=1e-4)
    assert best < 0.6 * page["design_mse"](page["even"])
