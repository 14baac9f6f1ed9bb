"""The rule `M="near"`: the curvature at the cutoff, from polynomials through the nearest rows.

Like any rule it can miss a bend, so its intervals are not honest over a class of means.
"""

from typing import NamedTuple

import numpy as np

from jaxrd._methods.local.basis import Basis, orthogonal_basis
from jaxrd._methods.local.layouts import COLUMNS
from jaxrd._methods.local.problem import Sample
from jaxrd._methods.variance.cluster_sums import with_intersection
from jaxrd._numerics.arithmetic import safe_divide, safe_sqrt
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, tree_map


class Term(NamedTuple):
    """It proposes `scale * (abs(c) + errors * se)`, where `c` is a second derivative at 0."""

    share: float  # of a side's rows, nearest first
    degree: int
    errors: float
    scale: float
    fewest_rows: int


# These were fixed once, and the published coverage belongs to them. Only the first is required.
TERMS = (
    Term(1.0, 2, 2.0, 1.0, 10),  # the average curvature that the data cannot rule out
    Term(1.0, 3, -1.5, 2.0, 10),  # twice the curvature that they show at the cutoff
    Term(0.5, 3, -3.0, 2.0, 50),  # the same nearer in, on strong evidence only
    Term(0.25, 3, -3.0, 2.0, 50),
)
_LAST_RANK, _TAPER = 0.98, 0.06
_SMALLEST_NORM = 1e-12  # of an orthogonal polynomial, beside that of the one before
_ROUNDING = 1e-9  # a row right at the last rank must not count on one backend only


class Proposals(NamedTuple):
    """Arrays are (terms, columns, sides, *fits)."""

    bound: Array  # -inf if the rows cannot support the term
    curvature: Array  # in the distance, which is also that in the score
    std_error: Array
    reach: Array  # of the farthest row with any weight


def near_bound(sample: Sample) -> Array:
    """(columns, *fits). NaN if a side cannot support the first term."""
    bounds = proposals(sample).bound
    is_defined = (bounds[0] > -np.inf).all(1)
    return backend_of(bounds).where(is_defined, bounds.max((0, 2)), np.nan)


def proposals(sample: Sample) -> Proposals:
    """Of each of the `TERMS`. `sample`'s columns are net of any covariates."""
    xp, ranks, found = backend_of(sample.distance), _ranks(sample), []
    for share in dict.fromkeys(term.share for term in TERMS):
        terms = [term for term in TERMS if term.share == share]
        taper = xp.minimum((_LAST_RANK - ranks / share) / _TAPER, 1)
        inside = (taper > _ROUNDING) & (sample.distance < np.inf)
        span = xp.span(inside)
        rows, inside = sample.rows(span), inside[..., span]
        distance = xp.where(inside, rows.distance, 0)
        reach = xp.largest_magnitude(distance)
        mass = xp.where(inside, taper[..., span] * rows.weight_or_ones, 0)
        position = distance * safe_divide(1.0, reach)[..., None]
        basis = orthogonal_basis(position, mass, terms[-1].degree, twice=True)
        found += [_propose(term, rows, basis, reach) for term in terms]
    return tree_map(lambda *by_term: xp.stack(by_term), *found)


def _ranks(sample: Sample) -> Array:
    """The share of its side's weight that is nearer than each row, and half of that as near."""
    xp, distance = backend_of(sample.distance), abs(sample.distance)
    weight = xp.where(distance < np.inf, sample.weight_or_ones, 0)
    if not sample.is_point:
        return _ascending_ranks(distance, weight)
    order = xp.argsort(distance, -1)
    ranks = _ascending_ranks(*(xp.take_along_axis(v, order, -1) for v in (distance, weight)))
    return xp.take_along_axis(ranks, xp.argsort(order, -1), -1)


def _ascending_ranks(distance: Array, weight: Array) -> Array:
    xp, last_axis = backend_of(distance), distance.ndim - 1
    through, changes = xp.running_total(weight), distance[..., 1:] != distance[..., :-1]
    total, at_changes = through[..., -1:], through[..., :-1]
    nearer = xp.running_maximum(xp.extend(changes * at_changes, 1, 0), last_axis)
    beyond = xp.extend(changes * (total - at_changes), 0, 1)
    farther = xp.running_maximum(beyond[..., ::-1], last_axis)[..., ::-1]
    return (nearer + total - farther) / (2 * total)


def _propose(term: Term, rows: Sample, basis: Basis, reach: Array) -> Proposals:
    xp, size = backend_of(reach), term.degree + 1
    basis = Basis(*basis[:2], basis.values[:size], basis.norms[:size], basis.polynomials[:size])
    columns, a = rows.centre(rows.columns)[0], basis.weights(2)
    counts = 1 if rows.totals is None else rows.totals[""]
    n = xp.sums(xp.where(basis.mass > 0, counts, 0 * a))[0]
    variance = _variance(rows, basis, a, basis.residuals(columns), n)
    unit = safe_divide(2.0, reach * reach)
    curvature, std_error = unit * xp.sums(a * columns)[0], unit * safe_sqrt(variance)
    # Too few distinct values, or values that only rounding tells apart, leave a norm near 0.
    norms = xp.stack(basis.norms)
    is_supported = (norms[1:] > _SMALLEST_NORM * norms[:-1]).all(0) & (n >= term.fewest_rows)
    bound = xp.where(is_supported, term.scale * (abs(curvature) + term.errors * std_error), -np.inf)
    return Proposals(bound, curvature, std_error, xp.broadcast_to(reach, bound.shape))


def _variance(rows: Sample, basis: Basis, a: Array, residuals: Array, n: Array) -> Array:
    """HC1, or with clusters CR1, of `Σ a * column` over `n` rows: (columns, sides, *fits)."""
    xp, size = backend_of(a), len(basis.values)
    if rows.totals is not None:
        return _of_cells(rows, a, residuals) * safe_divide(n, n - size)
    scores = a * residuals
    by_rows = xp.sums(scores * scores)[0] * safe_divide(n, n - size)
    if not rows.ways:
        return by_rows
    by_way, inside = [], (basis.mass > 0).astype(a.dtype)
    for way in rows.ways:
        clusters = (xp.segment_sum(inside, *way) > 0).sum(-1)
        squares = xp.sums(xp.segment_sum(scores, *way) ** 2)[0]
        variance = squares * safe_divide(clusters * (n - 1), (clusters - 1) * (n - size))
        # A polynomial can pass through the means of so few clusters, which would hide the noise.
        by_way.append(xp.where(clusters > size, variance, xp.maximum(variance, by_rows)))
    return with_intersection(by_way).max(-1)


def _of_cells(cells: Sample, a: Array, residuals: Array) -> Array:
    """The sum of the squared scores of the rows within the cells, which share a fitted value."""
    assert cells.totals is not None
    xp, sums = backend_of(a), cells.totals
    squares = [
        sums[f"ww{letter}{letter}"] - fitted * (2 * sums[f"ww{letter}"] - fitted * sums["ww"])
        for letter, fitted in zip(COLUMNS, cells.columns - residuals, strict=False)
    ]
    return xp.sums(safe_divide(a, sums["w"]) ** 2 * xp.stack(squares))[0]
