"""What lies behind one fit's `M="near"`: each term's curvature, and the bound that it proposes."""

from typing import NamedTuple

import numpy as np

from jaxrd._engine.folding import Job, fold
from jaxrd._engine.runner import Runner
from jaxrd._methods.local.problem import LabelCounts
from jaxrd._methods.smoothness.near_rule import TERMS, proposals
from jaxrd._report.description import SIDES


class NearTerm(NamedTuple):
    bound: float
    side: str  # "left" or "right" of the cutoff; "" at a point
    share: float  # of that side's rows, nearest first
    degree: int
    curvature: float  # the polynomial's second derivative at the cutoff
    std_error: float
    reach: float  # the distance of the farthest row with any weight


def near_terms(job: Job) -> list[list[NearTerm]]:
    """For the outcome and then any treatment, the terms that the rows support, largest first.

    The `job`'s columns are net of any covariates. The first term's `bound` is then the fit's `M`.
    """
    rows = fold(job, job.length)
    if rows.cluster is not None:
        rows = rows._replace(labels=LabelCounts(tuple(int(way.max()) + 1 for way in rows.cluster)))
    found, sides = Runner()(proposals, rows), ("",) if rows.is_point else SIDES

    def term(k: int, column: int, side: int) -> NearTerm:
        bound, *rest = (float(values[k, column, side]) for values in found)
        return NearTerm(bound, sides[side], TERMS[k].share, TERMS[k].degree, *rest)

    return [
        sorted((term(k, column, side) for k, side in np.argwhere(bounds > -np.inf)), reverse=True)
        for column, bounds in enumerate(found.bound.swapaxes(0, 1))
    ]
