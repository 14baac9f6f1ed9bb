"""The error of a weighted sum of several groups' estimates."""

import numpy as np

from jaxrd._methods.inference.linear_estimate import Spread
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.types import Floats, Scalar, Truth


def summed_spread(
    parts: Spread, weights: Floats, cluster_variance: Scalar, shared: Truth
) -> Spread:
    """Cumulants add, and degrees of freedom follow Satterthwaite (1946).

    The `parts` and their `weights` lie along the first axis. `cluster_variance` is the sum's, and
    `shared` says whether the parts have a cluster in common.
    """
    plain, rows, row_freedom, clusters, cluster_freedom, skew, *_ = map(np.asarray, parts)
    plain, rows, clusters = (weights**2 * variances for variances in (plain, rows, clusters))

    def freedom(variances: Floats, each: Floats) -> Floats:
        return safe_divide(variances.sum(0) ** 2, (variances**2 / each).sum(0), each.min(0))

    return Spread(
        residual_variance=plain.sum(0),
        row_variance=rows.sum(0),
        row_freedom=freedom(rows, row_freedom),
        cluster_variance=cluster_variance,
        cluster_freedom=np.where(
            shared, cluster_freedom.min(0), freedom(clusters, cluster_freedom)
        ),
        skew=safe_divide((weights * skew * rows).sum(0), rows.sum(0)),
        rare_variance=np.zeros(rows.shape[1:]),
    )
