"""NumPy and JAX give one answer, and small work never meets JAX."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxrd
from jaxrd._engine import choice
from tests import published
from tests.helpers import applied, count_compilations, run_python, sample, without_advice

COLUMNS = applied()
Y, X, D, Z = (COLUMNS[name] for name in ("y", "x", "treatment", "covariates"))
EXACT_CALLS = {
    "honest": (Y, X, {"treatment": D}),
    "honest_at": (Y, X, {"at": 0.3}),
    "honest_batch": (np.c_[Y, Z], X, {"cutoff": [0, 0.2], "M": 2}),
    "honest_bme": (Y, X.round(1), {}),
    "honest_regression": (Y, D, {"doubtful": Z, "bound": 0.3}),
    "sensitivity": (Y, X, {"M": [1, 2], "null": 1}),
    "bandwidth": (Y, X, {"method": "cv", "treatment": D, "covariates": Z}),
    "efficiency_bound": (Y, X, {"M": 2}),
    "monotone": (Y, X, {"C": 2}),
    "monotone_adaptive": (Y, X, {"C_range": (0.2, 2), "side": "upper"}),
    "smoothness_bound": (Y + 90 * X * X, X, {}),
}


def assert_backends_agree(function, *arguments, **options):
    with without_advice():
        first, second = (function(*arguments, backend=b, **options) for b in ("numpy", "jax"))
    numbers = {k: v for k, v in vars(first).items() if np.asarray(v).dtype.kind in "fi"}
    assert numbers
    for name, value in numbers.items():
        floor = 1e-6 * np.abs(value).max() if name == "estimator_weights" else 1e-12
        found = getattr(second, name)
        if name == "p_value":  # far in the tail, only its logarithm has relative accuracy
            value, found, floor = np.log(value + 1e-300), np.log(found + 1e-300), 1e-6
        np.testing.assert_allclose(found, value, 1e-6, floor, err_msg=name)


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("honest", "monotone") else pytest.param(name, marks=pytest.mark.slow)
        for name in EXACT_CALLS
    ],
)
def test_every_function_agrees(name):
    *arguments, options = EXACT_CALLS[name]
    assert_backends_agree(getattr(jaxrd, name), *arguments, **options)


@pytest.mark.slow
@pytest.mark.parametrize("case", published.CASES, ids=lambda c: f"{c['group']}-{c['data']}")
def test_every_reference_case_agrees(case):
    assert_backends_agree(getattr(jaxrd, case["function"]), **published.arguments(case))


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"kernel": "uniform", "criterion": "flci"}, marks=pytest.mark.slow),
        pytest.param({"order": 2, "smoothness": "taylor", "se": "ehw"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_seeded_random_designs_agree(options):
    for seed in range(30):
        random = np.random.default_rng(seed)
        x = random.beta(*random.uniform(0.7, 4, 2), random.integers(150, 1200)) - 0.5
        x = np.append(x, np.linspace(-0.5, 0.5, 20)).round(random.choice([2, 3, 12]))
        y = np.sin(4 * x) + (x >= 0) + random.standard_t(5, len(x)) * (0.2 + x * x)
        scale, M = 10 ** random.uniform(-3, 3), 10 ** random.uniform(0, 2)
        M /= scale ** (options.get("order", 1) + 1)
        assert_backends_agree(jaxrd.honest, y, scale * x, M=M, **options)


def test_simulations_agree_within_their_error():
    first, second = (jaxrd.snooping_cv(10, backend=b) for b in ("numpy", "jax"))
    assert 0 < abs(first.value - second.value) < 4 * np.hypot(first.mc_error, second.mc_error)
    assert jaxrd.cv(1.5, backend="jax") == pytest.approx(jaxrd.cv(1.5, backend="numpy"), 1e-12)


@pytest.mark.slow
def test_bands_and_exact_critical_values_agree():
    first, second = (jaxrd.bandwidth_band(Y, X, M=2, backend=b) for b in ("numpy", "jax"))
    np.testing.assert_allclose(first.ci_lower, second.ci_lower, 1e-6)
    assert first.band_critical_value == pytest.approx(second.band_critical_value, abs=0.02)
    assert_backends_agree(jaxrd.snooping_cv, [1, 2, 50], kernel="uniform", boundary=2.5)


def test_small_work_never_imports_jax():
    printed = run_python(
        """
        import multiprocessing, pathlib, pickle, sys, warnings
        import jaxrd
        from tests.catalogue import CALLS, call, report
        for name in CALLS:  # which has every public function
            report(name)
        warnings.simplefilter("ignore", jaxrd.JaxrdWarning)
        sample = jaxrd.datasets.simulate("linear", 600, seed=0)
        y, x = sample.y, sample.x
        fit = pickle.loads(pickle.dumps(call("fuzzy")[0]))
        fit.anderson_rubin(), fit.plot(), fit.plot_weights(), jaxrd.bandwidth_band(y, x).plot()
        jaxrd.cv(1), jaxrd.snooping_cv(5), jaxrd.honest(y, x, h=0.5, kernel=lambda u: 2.0**-u)
        pickle.loads(pathlib.Path("tests/data/format-1.pickle").read_bytes())
        if "fork" in multiprocessing.get_all_start_methods():
            with multiprocessing.get_context("fork").Pool(2) as pool:
                fits = pool.starmap_async(jaxrd.honest, [(y, x)] * 6).get(timeout=60)
            assert {each.ci_lower for each in fits} == {jaxrd.honest(y, x).ci_lower}
        print(sorted({"jax", "jaxlib", "equinox", "optax", "jaxrd.core"} & set(sys.modules)))
        """,
        MPLBACKEND="Agg",
    )
    assert printed.strip() == "[]"


class ChoseJaxError(Exception):
    """Stops a call as soon as its backend is known."""


@pytest.fixture
def takes_jax(monkeypatch):
    def refuse(*_):
        raise ChoseJaxError

    def find(function, *arguments, **options):
        try:
            function(*arguments, **options)
        except ChoseJaxError:
            return True
        return False

    monkeypatch.setattr("jaxrd._engine.jax_runner.JaxRunner", refuse)
    return find


def test_auto_follows_the_arguments(takes_jax):
    y, x = sample()
    kernel = jaxrd.core.SeriesKernel([0.0])
    assert not takes_jax(jaxrd.honest, y, x)
    assert takes_jax(jaxrd.honest, jnp.asarray(y), x)
    assert takes_jax(jaxrd.honest, "y", "x", data={"y": y, "x": jnp.asarray(x)})
    assert takes_jax(jaxrd.honest, y, x, kernel=kernel)
    assert takes_jax(jaxrd.honest_batch, y, x, devices=1)
    many = np.tile(y, (1000, 1)).T
    assert not takes_jax(jaxrd.honest_batch, many, x, M=2)
    assert takes_jax(jaxrd.honest_batch, many, x, kernel="optimal", smoothness="taylor")
    assert takes_jax(jaxrd.snooping_cv, 100, draws=10**8)
    assert not takes_jax(jaxrd.honest, jnp.asarray(y), x, h=0.5, backend="numpy")


def test_numpy_compiles_nothing_however_large_the_work(monkeypatch):
    monkeypatch.setattr(choice, "_SECONDS_TO_COMPILE", 0)
    with count_compilations() as compiled:
        jaxrd.honest_batch(np.c_[Y, Z], X, M=2, order=3, simultaneous=True, backend="numpy")
    assert not compiled


def test_a_bad_backend_is_refused():
    with pytest.raises(jaxrd.InputError, match="Did you mean 'jax'"):
        jaxrd.honest(Y, X, backend="JAX")
    with pytest.raises(jaxrd.InputError, match="Leave out one of them"):
        jaxrd.honest_batch(Y, X, backend="numpy", devices=1)


@pytest.mark.parametrize("kernel", ["triangular", "uniform"])
def test_rounding_cannot_move_the_cross_validated_bandwidth(kernel):
    for seed in range(4):
        y, x = sample(300, seed, [None, 2][seed % 2])
        found = [
            jaxrd.bandwidth(y * c, x * c, method="cv", kernel=kernel).h / c for c in (1, 3, 1e-3)
        ]
        np.testing.assert_allclose(found, found[0], 1e-9)
