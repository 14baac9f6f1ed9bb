"""Honest (bias-aware) inference in regression discontinuity designs."""

import importlib as _importlib
import typing as _typing

from jaxrd import datasets
from jaxrd._api.bandwidth import bandwidth
from jaxrd._api.bandwidth_band import bandwidth_band
from jaxrd._api.binned_means import binned_means
from jaxrd._api.cv import cv
from jaxrd._api.density_test import density_test
from jaxrd._api.efficiency_bound import efficiency_bound
from jaxrd._api.examine_bound import examine_bound
from jaxrd._api.honest import honest
from jaxrd._api.honest_at import honest_at
from jaxrd._api.honest_batch import honest_batch
from jaxrd._api.honest_bme import honest_bme
from jaxrd._api.honest_boundary import honest_boundary
from jaxrd._api.honest_conditional import honest_conditional
from jaxrd._api.honest_difference import honest_difference
from jaxrd._api.honest_regression import honest_regression
from jaxrd._api.monotone import monotone
from jaxrd._api.monotone_adaptive import monotone_adaptive
from jaxrd._api.power import power
from jaxrd._api.robustness import robustness
from jaxrd._api.sensitivity import sensitivity
from jaxrd._api.smoothness_bound import smoothness_bound
from jaxrd._api.snooping_cv import snooping_cv
from jaxrd._errors import InputError, JaxrdWarning
from jaxrd._report.bandwidth_result import Bandwidth
from jaxrd._report.binned import BinnedMeans
from jaxrd._report.bound_report import BoundReport
from jaxrd._report.density_result import DensityTest
from jaxrd._report.fit import Fit
from jaxrd._report.power_result import Power
from jaxrd._report.robustness_result import Robustness
from jaxrd._report.small_results import AdaptiveBound, EfficiencyBound, SnoopingCV
from jaxrd._report.smoothness_result import SmoothnessBound
from jaxrd._report.table import FitTable

if _typing.TYPE_CHECKING:
    from jaxrd import core

__version__ = "0.1.0"

__all__ = [
    "AdaptiveBound",
    "Bandwidth",
    "BinnedMeans",
    "BoundReport",
    "DensityTest",
    "EfficiencyBound",
    "Fit",
    "FitTable",
    "InputError",
    "JaxrdWarning",
    "Power",
    "Robustness",
    "SmoothnessBound",
    "SnoopingCV",
    "bandwidth",
    "bandwidth_band",
    "binned_means",
    "core",
    "cv",
    "datasets",
    "density_test",
    "efficiency_bound",
    "examine_bound",
    "honest",
    "honest_at",
    "honest_batch",
    "honest_bme",
    "honest_boundary",
    "honest_conditional",
    "honest_difference",
    "honest_regression",
    "monotone",
    "monotone_adaptive",
    "power",
    "robustness",
    "sensitivity",
    "smoothness_bound",
    "snooping_cv",
]


def __getattr__(name: str) -> object:
    """`core` imports JAX, which takes seconds, so it loads on first use."""
    if name == "core":
        return _importlib.import_module("jaxrd.core")
    raise AttributeError(f"module 'jaxrd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
