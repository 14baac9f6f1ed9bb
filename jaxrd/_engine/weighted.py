"""Options, errors and warnings for optimal weights, which have no bandwidth to widen."""

from collections.abc import Mapping
from typing import Any

from jaxrd._engine.sides import read_options
from jaxrd._errors import InputError, warn
from jaxrd._methods.minimax.frontier import Goal
from jaxrd._report.verdicts import HIGH_LEVERAGE


def read_goal(criterion: Any, alpha: Any, beta: Any) -> Goal:
    checked = read_options(criterion=criterion, alpha=alpha, beta=beta)
    return Goal(None, checked.method.criterion, checked.alpha, checked.beta)


def unsolved(bound: str) -> InputError:
    """The error for a search that did not converge. `bound` names the option and its value."""
    return InputError(
        f"The search for the optimal weights did not converge, or overflowed, at {bound}. "
        "Rescale the data to moderate sizes, and the bound with them."
    )


def warn_of_concerns(numbers: Mapping[str, float], bound: str) -> list[str]:
    """Issue the warnings that apply, and return them. `bound` names the smoothness option."""
    warnings = []
    if numbers["leverage"] > HIGH_LEVERAGE:
        warnings.append(
            f"Leverage is above {HIGH_LEVERAGE}: a few rows drive the estimate, so the normal "
            f"approximation may be poor. Check that {bound} is not too large."
        )
    if numbers["std_error"] == 0:
        warnings.append(
            "The standard error is 0 because the outcome is constant, or fitted exactly, in the "
            "rows used. The interval allows only for the bias. Check the outcome."
        )
    for text in warnings:
        warn(text)
    return warnings
