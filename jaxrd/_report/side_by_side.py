"""What a fit tells `maketables.ETable`, which puts several of them side by side."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxrd._report import text
from jaxrd._report.table_cells import common_format

if TYPE_CHECKING:
    from pandas import DataFrame

# maketables writes labels into LaTeX as they are, so none has a percent sign.
LABELS = {
    "ci": "Honest interval",
    "level": "Confidence level",
    "max_bias": "Worst-case bias",
    "M": "M",
    "M_treatment": "M (treatment)",
    "h": "Bandwidth",
    "first_stage": "First stage",
    "fstat_1st": "First-stage F",
    "N": "Rows used",
    "n_left": "Rows on the left",
    "n_right": "Rows on the right",
    "effective_n": "Effective rows",
    "leverage": "Leverage",
    "p_value": "Honest p-value",
}
_ON_REQUEST = ("n_left", "n_right", "effective_n", "leverage", "p_value")
_DEFAULT_DECIMALS = 3  # of maketables' estimates


def first_stage_f(fit: Mapping[str, float]) -> float:
    error = fit["first_stage_std_error"]
    return (fit["first_stage"] / error) ** 2 if error else math.inf


def coefficients(fit: Mapping[str, float], term: str, alpha: float) -> "DataFrame":
    """The stars come from `p`, the honest p-value. There is no `t`, which would ignore the bias."""
    lower, upper = (fit["ci_lower"], fit["ci_upper"]) if alpha == 0.05 else (math.nan, math.nan)
    row = {"b": fit["estimate"], "se": fit["std_error"], "p": fit["p_value"]}
    row |= {"ci95l": lower, "ci95u": upper, "lower": fit["ci_lower"], "upper": fit["ci_upper"]}
    return text.optional_module("pandas", "pandas").DataFrame(row, index=[term])


def statistics(fit: Mapping[str, float], alpha: float) -> dict[str, str]:
    """Each one that the fit has, as text: maketables would round a small bound to 0."""
    scale = np.array([fit["std_error"] or fit["max_bias"]])
    show = common_format(scale, fewest=_DEFAULT_DECIMALS).format
    cells = {
        "ci": f"[{show(fit['ci_lower'])}, {show(fit['ci_upper'])}]",
        "level": f"{1 - alpha:.10g}",
        "max_bias": show(fit["max_bias"]),
        "h": "/".join(dict.fromkeys(text.number(fit[name]) for name in ("h_left", "h_right"))),
        "fstat_1st": text.number(first_stage_f(fit)),
        "N": f"{fit['n_left'] + fit['n_right']:,}",
        "p_value": f"{fit['p_value']:.4f}",
    }
    cells |= {name: f"{fit[name]:,.0f}" for name in ("n_left", "n_right", "effective_n")}
    cells = {name: cells.get(name) or text.number(fit[name]) for name in LABELS}
    return {name: cell for name, cell in cells.items() if cell != "nan"}


def usual_statistics(fit: Mapping[str, float], alpha: float) -> list[str]:
    return [name for name in statistics(fit, alpha) if name not in _ON_REQUEST]
