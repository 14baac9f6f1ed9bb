"""Honest (bias-aware) inference in regression discontinuity designs."""

from jaxrd import core, datasets
from jaxrd._api.cv import cv
from jaxrd._api.honest import honest
from jaxrd._api.honest_at import honest_at
from jaxrd._api.snooping import snooping_cv
from jaxrd._errors import InputError, JaxrdWarning
from jaxrd._report.fit import Fit
from jaxrd._report.snooping import SnoopingCV

__version__ = "0.1.0"

__all__ = [
    "Fit",
    "InputError",
    "JaxrdWarning",
    "SnoopingCV",
    "core",
    "cv",
    "datasets",
    "honest",
    "honest_at",
    "snooping_cv",
]
