"""`honest_at`: an honest interval for the conditional mean at a point."""

from collections.abc import Callable
from typing import Any

from jaxrd._data.options import public
from jaxrd._data.specification import read_specification
from jaxrd._data.study import read_study
from jaxrd._engine.single_fit import fit_single
from jaxrd._report.fit import Fit


@public
def honest_at(
    y: Any,
    x: Any,
    *,
    at: Any,
    data: Any = None,
    M: float | None = None,
    smoothness: str = "holder",
    order: int = 1,
    kernel: str | Callable[[Any], Any] = "triangular",
    h: float | None = None,
    criterion: str = "mse",
    se: str | None = None,
    neighbors: int = 3,
    alpha: float = 0.05,
    beta: float = 0.8,
    weights: Any = None,
    cluster: Any = None,
    sigma2: Any = None,
) -> Fit:
    """An honest confidence interval for the mean of `y` where `x` equals `at`.

    One local polynomial runs through the point, which may lie inside the data, on its boundary or
    beyond it. The worst-case bias is exact in each case. The options are those of `honest`.

    >>> import numpy as np
    >>> import jaxrd
    >>> x = np.linspace(0, 2, 800)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.1, 800)
    >>> fit = jaxrd.honest_at(y, x, at=1.0, M=1)
    >>> bool(fit.ci_lower < np.sin(1.0) < fit.ci_upper)
    True
    """
    arguments = locals()
    specification = read_specification(arguments)
    return fit_single(read_study(arguments, cutoff="at"), specification, M, h)
