"""The choice of backend, from an estimate of how long the work would take on NumPy.

The estimates are in seconds on a fast machine. Only their ratio to the time
that compiling takes matters, and `python -m bench choice` checks it.
"""

from jaxrd._data.keywords import Backend, Devices
from jaxrd._engine.runner import Reach, Runner

_SECONDS_TO_COMPILE = 4.5  # with the import of JAX


def choose_runner(
    backend: Backend, seconds: float = 0.0, devices: Devices = None, *, spreads: Reach = "none"
) -> Runner:
    """`seconds` is the part of NumPy's time that JAX would save once it had compiled."""
    if backend == "numpy" or (backend == "auto" and seconds < _SECONDS_TO_COMPILE):
        return Runner()
    from jaxrd._engine.jax_runner import JaxRunner

    return JaxRunner(devices, spreads)
