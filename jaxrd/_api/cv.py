"""`cv`: the critical value that allows for bias."""

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._data import options
from jaxrd._data.entry import public
from jaxrd._data.keywords import Backend
from jaxrd._engine.choice import choose_runner
from jaxrd._errors import InputError
from jaxrd._methods.inference.critical_value import folded_quantile
from jaxrd._numerics.padding import pad
from jaxrd._numerics.types import Floats

_SECONDS_A_VALUE = 3e-7


@public
def cv(b: ArrayLike, alpha: ArrayLike = 0.05, *, backend: Backend = "auto") -> float | Floats:
    """The `1 - alpha` quantile of `|N(b, 1)|` (Armstrong and Kolesár 2018a, Table I).

    `b` is the worst-case bias in standard errors. The arguments broadcast; two numbers give a
    float, and anything else an array. `backend` is as in `honest`.

    >>> import jaxrd
    >>> jaxrd.cv([0, 0.5, 2]).round(3).tolist()
    [1.96, 2.181, 3.645]
    """
    bias = options.array("b", b, "numbers other than NaN", lambda values: values == values)
    level = options.array(
        "alpha", alpha, "numbers strictly between 0 and 1", options.is_probability
    )
    try:
        bias, level = np.broadcast_arrays(bias, level)
    except ValueError:
        raise InputError(
            f"b has shape {bias.shape} and alpha {level.shape}. Pass shapes that broadcast."
        ) from None
    run = choose_runner(backend, bias.size * _SECONDS_A_VALUE)
    length = run.length(bias.size, 64, 1)
    values = run(folded_quantile, pad(bias.ravel(), length), pad(level.ravel(), length, 0.5))[
        : bias.size
    ]
    return values.reshape(bias.shape).copy() if bias.ndim else float(values[0])
