"""The choice of backend, from an estimate of how long the work would take on NumPy.

The estimates are in seconds on a fast machine. Only their ratio to the time
that compiling takes matters, and `python -m bench choice` checks it.
"""

from jaxrd._data.keywords import Backend, Devices
from jaxrd._data.specification import Specification
from jaxrd._data.study import Study
from jaxrd._engine.runner import Reach, Runner
from jaxrd._methods.bandwidth.curves import has_prefix_form
from jaxrd._methods.bandwidth.merged_rows import MANY_ROWS

_SECONDS_TO_COMPILE = 4.5  # with the import of JAX
_SECONDS_A_FIT, _SECONDS_A_ROW = 1.7e-3, 5e-8
_DENSE_TRIALS = 250


def choose_runner(
    backend: Backend, seconds: float = 0.0, devices: Devices = None, *, spreads: Reach = "none"
) -> Runner:
    """`seconds` is the part of NumPy's time that JAX would save once it had compiled."""
    if backend == "numpy" or (backend == "auto" and seconds < _SECONDS_TO_COMPILE):
        return Runner()
    from jaxrd._engine.jax_runner import JaxRunner

    return JaxRunner(devices, spreads)


def fit_seconds(study: Study, specification: Specification, rows: float, fits: int = 1) -> float:
    """For so many fits of `rows` each."""
    method, is_point = specification.method, specification.treated is None
    calls = passes = 1.0 + method.order / 2
    passes *= 1 + method.rule_of_thumb + (study.treatment is not None)
    if method.optimal:
        calls, passes = calls + 5, passes + 20
    elif method.criterion is not None and not has_prefix_form(is_point, specification.kernel):
        merges = is_point and study.cluster is None and not specification.kernel.may_jump_at_edge
        passes += calls * (8 if merges and rows > MANY_ROWS else _DENSE_TRIALS / 2)
    elif method.criterion is not None:
        calls *= 1.5 + (method.criterion == "flci")
        passes += 6 * specification.kernel.may_jump_at_edge + 3 * (study.cluster is not None)
    if study.covariates or study.absorbed:
        calls, passes = (
            2.5 * calls,
            2 * passes + (len(study.covariates.names) if study.covariates else 4),
        )
    return fits * (calls * _SECONDS_A_FIT + passes * rows * _SECONDS_A_ROW)
