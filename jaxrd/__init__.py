"""Honest (bias-aware) inference in regression discontinuity designs."""

from jaxrd import core
from jaxrd._errors import InputError, JaxrdWarning

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "JaxrdWarning",
    "core",
]
