"""`cv`: the critical value that allows for bias."""

from typing import Any

import numpy as np

from jaxrd import core
from jaxrd._data import options
from jaxrd._engine.compilation import compiled
from jaxrd._engine.padding import bucket, pad
from jaxrd._errors import InputError

_run = compiled(core.cv)


@options.public
def cv(b: Any, alpha: Any = 0.05) -> Any:
    """The `1 - alpha` quantile of `|N(b, 1)|` (Armstrong and Kolesár 2018, Table I).

    `b` is the worst-case bias in standard errors. The arguments broadcast; two numbers give a
    float, and anything else an array.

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
    length = bucket(bias.size, 64, 1)
    values = _run(pad(bias.ravel(), length), pad(level.ravel(), length, 0.5))[: bias.size]
    return values.reshape(bias.shape).copy() if bias.ndim else float(values[0])
