"""Samples and comparisons that many tests share."""

import contextlib
import functools
import os
import subprocess
import sys
import textwrap
import warnings

import jax.monitoring
import numpy as np

import jaxrd
from jaxrd._data.request import read_request
from jaxrd._engine.jax_runner import JaxRunner

NUMBERS = (
    *("estimate", "std_error", "max_bias", "ci_lower", "ci_upper", "ci_lower_onesided"),
    *("ci_upper_onesided", "p_value", "critical_value", "h_left", "h_right", "M", "n_left"),
    *("n_right", "effective_n", "leverage", "pilot_std_error", "first_stage", "M_treatment"),
    "first_stage_std_error",
)

_compilations = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: _compilations.append(1) if "backend_compile" in event else None
)


def compiled(function):
    """`function` under `jit`, in float64 and from NumPy to NumPy."""
    return functools.partial(JaxRunner(), function)


def sample(n=600, seed=0, decimals=None):
    """An outcome that jumps by 1 at 0. Rounding `x` to `decimals` makes ties."""
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1, n)
    x = x if decimals is None else x.round(decimals)
    return np.sin(2 * x) + (x >= 0) + random.normal(0, 0.5, n), x


def applied(n=900, seed=0, decimals=None):
    """Columns for every applied design. The effect of `treatment` on `y` is 2."""
    random = np.random.default_rng(seed)
    noise, x = sample(n, seed + 1, decimals)
    cluster = random.integers(0, 60, n)
    covariates = random.normal(size=(n, 2))
    treatment = 1.0 * (random.uniform(size=n) < 0.15 + 0.7 * (x >= 0))
    y = (
        noise
        - (x >= 0)
        + 2 * treatment
        + covariates @ [0.5, -0.3]
        + random.normal(0, 0.3, 60)[cluster]
    )
    weights = random.integers(1, 5, n).astype(float)
    return {
        "y": y,
        "x": x,
        "treatment": treatment,
        "covariates": covariates,
        "cluster": cluster,
        "weights": weights,
    }


def assert_same(fit, other, rtol=1e-7, names=NUMBERS):
    for name in names:
        np.testing.assert_allclose(
            getattr(fit, name), getattr(other, name), rtol, 1e-14, err_msg=name
        )


def assert_row(table, row, fit, rtol=1e-6):
    assert table.status[row] == "ok"
    for name in (*NUMBERS, "n_dropped"):
        np.testing.assert_allclose(
            getattr(table, name)[row], getattr(fit, name), rtol, 1e-12, err_msg=name
        )


def assert_matches(fit, expected, rtol=1e-8):
    for name, value in expected.items():
        floor = rtol * np.abs(value).max() if name == "estimator_weights" else 1e-15
        np.testing.assert_allclose(getattr(fit, name), value, rtol, floor, err_msg=name)


@contextlib.contextmanager
def without_advice():
    """For tests that need small windows, whose warnings are tested elsewhere."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxrd.JaxrdWarning)
        yield


@contextlib.contextmanager
def count_compilations():
    """Yield a list that ends up with one entry for each program compiled."""
    counted, before = [], len(_compilations)
    yield counted
    counted.extend(_compilations[before:])


def run_python(code, **environment):
    """Run `code` in a fresh process, from the repository's root, and return what it printed."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=os.environ | environment,
        cwd=os.path.dirname(os.path.dirname(__file__)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def read_study(*arguments, **options):
    return read_request(*arguments, **options).study
