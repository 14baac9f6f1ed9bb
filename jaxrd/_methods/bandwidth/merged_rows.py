"""A small sample that stands in for a large one while the bandwidth at a point is sought.

The bias at an interior point has no form in running sums, so each trial bandwidth costs a pass over
the rows. Rows are therefore merged into cells that grow with their rank from the point. The search
runs on the cells, and a parabola through exact values then removes what little that changed.
"""

import numpy as np

from jaxrd._methods.bandwidth.grid_search import Objective, best_candidate
from jaxrd._methods.local.problem import Sample
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import number_distinct
from jaxrd._numerics.types import Array

MANY_ROWS = 16_384
_CELLS_PER_FOLD = 64  # for each factor e in the rank; as many rows nearest the point stay apart
_STEP = 0.01  # of the parabola, in the log bandwidth


def _cell_of_rank(rank: Array) -> Array:
    xp = backend_of(rank)
    far = _CELLS_PER_FOLD * (1 + xp.log(xp.maximum(rank, 1) / _CELLS_PER_FOLD))
    return xp.where(rank < _CELLS_PER_FOLD, rank, far.astype(xp.int32))


def merge_rows(sample: Sample, variance: Array) -> Sample:
    """The cells as weighted rows, with their variances. Tied rows share a cell."""
    xp, (x,) = backend_of(sample.distance), sample.distance
    index = xp.arange(len(x), dtype=xp.int32)
    first_tied = xp.running_maximum(xp.where(xp.extend(x[1:] != x[:-1], 1, 0), index, 0), 0)
    below = (x < 0).sum(dtype=xp.int32)
    offset = first_tied - below
    cell = _cell_of_rank(below) + xp.where(offset < 0, -1, 1) * _cell_of_rank(abs(offset))
    cell = number_distinct(cell)

    size = 2 * int(_cell_of_rank(np.array(len(x)))) + 2
    weight = xp.where(x < xp.inf, sample.weight_or_ones[0], 0)
    terms = xp.stack([weight, weight * xp.where(weight > 0, x, 0), weight**2 * variance[0]])
    mass, moment, noise = xp.segment_sum(terms, cell, size)[:, None]
    return Sample(
        safe_divide(moment, mass, xp.inf),
        mass,
        sample.nearest,
        sample.reach,
        weight=mass + (mass == 0),
        sigma2=safe_divide(noise, mass * mass)[None, None],
    )


def polish(objective: Objective, h: Array, lower: Array, upper: Array) -> Array:
    """The best of `h`, a bandwidth on each side of it, and their parabola's least point."""
    xp = backend_of(h)
    near = xp.clip(
        h[:, None] * xp.exp(xp.array([[-_STEP, 0, _STEP]], h.dtype)), lower[:, None], upper
    )
    before, at, after = values = objective(near)
    shift = xp.nan_to_num(safe_divide(before - after, 2 * (before - 2 * at + after)))
    vertex = xp.clip(h * xp.exp(_STEP * xp.clip(shift, -3, 3)), lower, upper)[:, None]
    return best_candidate(xp.concatenate([near, vertex], 1), xp.append(values, objective(vertex)))
