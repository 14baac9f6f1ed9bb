"""`cv`: the critical value that allows for bias."""

from numpy.typing import ArrayLike

from jaxrd._data.entry import public
from jaxrd._data.keywords import Backend
from jaxrd._designs.critical_values import folded_normal
from jaxrd._numerics.types import Floats


@public
def cv(b: ArrayLike, alpha: ArrayLike = 0.05, *, backend: Backend = "auto") -> float | Floats:
    """The `1 - alpha` quantile of `|N(b, 1)|` (Armstrong and Kolesár 2018a, Table I).

    `b` is the worst-case bias in standard errors. The arguments broadcast; two numbers give a
    float, and anything else an array. `backend` is as in `honest`.

    >>> import jaxrd
    >>> jaxrd.cv([0, 0.5, 2]).round(3).tolist()
    [1.96, 2.181, 3.645]
    """
    return folded_normal(b, alpha, backend)
