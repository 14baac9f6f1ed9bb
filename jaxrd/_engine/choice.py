"""The choice of backend, from an estimate of how much time JAX would save on a CPU.

Only its ratio to the time that compiling takes matters, and `python -m bench choice` checks it.
"""

from jaxrd._data.keywords import Backend, Devices
from jaxrd._data.request import Request
from jaxrd._engine.runner import Reach, Runner
from jaxrd._methods.bandwidth.curves import has_prefix_form

_SECONDS_TO_COMPILE = 4.5  # with the import of JAX
# What JAX saves on each fit, and on each of its rows.
_SAVED = {"sums": (0.0, 0.0), "dense search": (2e-3, 2e-6), "optimal": (9e-3, 2e-7)}


def choose_runner(
    backend: Backend, seconds: float = 0.0, devices: Devices = None, *, spreads: Reach = "none"
) -> Runner:
    """`seconds` is the part of NumPy's time that JAX would save once it had compiled."""
    if backend == "numpy" or (backend == "auto" and seconds < _SECONDS_TO_COMPILE):
        return Runner()
    from jaxrd._engine.jax_runner import JaxRunner

    return JaxRunner(devices, spreads)


def seconds_saved(request: Request, rows: float, fits: int = 1) -> float:
    """On so many fits of `rows` each. On sums, and on a window's rows, it saves too little."""
    study, specification = request[:2]
    method, kernel, kind = specification.method, specification.kernel, "sums"
    is_point, searches = specification.treated is None, method.criterion is not None
    if method.optimal:
        kind = "optimal"
    elif (
        searches
        and not has_prefix_form(is_point, kernel)
        and (study.cluster is not None or not is_point)
    ):
        kind = "dense search"
    by_fit, by_row = _SAVED[kind]
    return fits * (by_fit + by_row * rows)
