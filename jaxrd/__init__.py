"""Honest (bias-aware) inference in regression discontinuity designs."""

from jaxrd import core, datasets
from jaxrd._api.bandwidth import bandwidth
from jaxrd._api.bandwidth_band import bandwidth_band
from jaxrd._api.cv import cv
from jaxrd._api.honest import honest
from jaxrd._api.honest_at import honest_at
from jaxrd._api.honest_batch import honest_batch
from jaxrd._api.honest_bme import honest_bme
from jaxrd._api.sensitivity import sensitivity
from jaxrd._api.snooping import snooping_cv
from jaxrd._errors import InputError, JaxrdWarning
from jaxrd._report.bandwidth import Bandwidth
from jaxrd._report.fit import Fit
from jaxrd._report.snooping import SnoopingCV
from jaxrd._report.table import FitTable

__version__ = "0.1.0"

__all__ = [
    "Bandwidth",
    "Fit",
    "FitTable",
    "InputError",
    "JaxrdWarning",
    "SnoopingCV",
    "bandwidth",
    "bandwidth_band",
    "core",
    "cv",
    "datasets",
    "honest",
    "honest_at",
    "honest_batch",
    "honest_bme",
    "sensitivity",
    "snooping_cv",
]
