"""Covariates that enter the local regression linearly, with one coefficient for both sides.

By Frisch-Waugh-Lovell, one block of regressors is removed in closed form and the rest are solved
for. That block is the polynomials, or else a label of many levels, which so needs no indicators.
"""

from typing import NamedTuple

from jaxrd._methods.local.basis import Basis
from jaxrd._methods.local.problem import Method, Sample
from jaxrd._methods.variance.cluster_sums import by_cluster, to_rows
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array, Scalar

# A covariate with less than this share of its variation left over is collinear.
COLLINEAR = 1e-11
NEGLIGIBLE_JUMP = 1e-5
_ROUNDINGS = 32  # in float32, so many are more than either


class Slopes(NamedTuple):
    """Arrays end in the axis of fits, if there is one."""

    covariates: Array  # (covariates, columns)
    levels: Array | None  # (columns, levels): the effects of an absorbed label

    def removed_from(self, sample: Sample) -> Array:
        """The sample's columns less what the covariates add to them."""
        columns = sample.columns
        if sample.covariates is not None:
            shifted = _from_first(sample.covariates)
            columns = net_of(columns, self.covariates, shifted)
        if self.levels is None or sample.absorbed is None:
            return columns
        effects = backend_of(columns).moveaxis(self.levels, 1, -1)
        return columns - to_rows(effects, sample.absorbed)


class Adjustment(NamedTuple):
    weights: Array  # (sides, rows): the jump's row of the joint regression
    slopes: Slopes
    # This and the next: by covariate, and then for an absorbed label.
    dropped: Array  # collinear with the polynomials and earlier covariates
    is_treatment: Array  # collinear only once the jump is among the regressors
    coefficients: Array  # how many there are beyond the polynomials'
    residuals: Array  # (k, sides, rows): what the first block leaves of the other regressors
    inverse: Array  # of their Gram matrix, with zeros for those dropped
    first_leverages: Scalar  # of the first block

    def solved(self) -> Array:
        return backend_of(self.inverse).einsum("ab...,bs...i->as...i", self.inverse, self.residuals)

    def leverages(self, mass: Array) -> Array:
        return self.first_leverages + mass * (self.solved() * self.residuals).sum(0)


def _from_first(values: Array) -> Array:
    """(k, sides, *fits, rows), less the value in the first row of the first side."""
    return values - values[:, :1, ..., :1]


def adjust(
    sample: Sample, basis: Basis, weights: Array, totals: Array, method: Method
) -> Adjustment:
    """Add the covariates to the regression behind the signed `weights`.

    `totals` are what the weights sum to on each side.
    """
    unit = basis.per_distance.max(0) ** method.derivative
    if sample.absorbed is not None:
        return _absorb(sample, basis, weights, unit)
    assert sample.covariates is not None
    centred, level = sample.centre(sample.covariates)
    # The weights are to sum each covariate to 0, and so its centred form to this.
    targets = -(level * totals).sum(1)
    columns = sample.centre(sample.columns)[0]
    found = _solve(basis.mass, weights, centred, basis.residuals(centred), targets, columns, unit)
    return found._replace(first_leverages=basis.leverages())


def _absorb(sample: Sample, basis: Basis, weights: Array, unit: Array) -> Adjustment:
    xp, mass, label = backend_of(weights), basis.mass, sample.absorbed
    assert label is not None
    assert sample.labels is not None
    levels = sample.labels.levels
    level_mass = by_cluster(mass, label, levels)

    def level_means(weighted: Array) -> Array:
        return by_cluster(weighted, label, levels) * safe_divide(1.0, level_mass)[None]

    polynomials = basis.orthonormal()[1:]  # the levels hold one constant
    regressors, targets = polynomials, xp.sums(weights[None] * polynomials)[0].sum(1)
    if sample.covariates is not None:
        others = xp.broadcast_to(
            _from_first(sample.covariates), (len(sample.covariates), *mass.shape)
        )
        regressors = xp.concatenate([regressors, others])
        targets = xp.concatenate([targets, 0 * others[:, 0, ..., 0]])
    means, columns = (
        level_means(mass[None] * regressors),
        _from_first(sample.columns),
    )
    balanced = weights - mass * to_rows(level_means(weights[None]), label)[0]
    found = _solve(
        mass, balanced, regressors, regressors - to_rows(means, label), targets, columns, unit
    )

    effects = level_means(mass[None] * columns) - xp.einsum(
        "kc...,k...l->c...l", found.slopes.covariates, means
    )
    # As with indicators, levels outside the window get 0, and so does the first level, or if that
    # is outside then the last one inside.
    inside, first = level_mass > 0, len(polynomials)
    reference = xp.where(inside[..., 0], 0, levels - 1 - inside[..., ::-1].argmax(-1))
    effects = effects - xp.take_along_axis(effects, reference[None, ..., None], -1)
    is_treatment = found.is_treatment[:first].any(0, keepdims=True)
    return found._replace(
        slopes=Slopes(found.slopes.covariates[first:], xp.moveaxis(effects * inside, -1, 1)),
        dropped=xp.concatenate([found.dropped[first:], xp.zeros_like(is_treatment)]),
        is_treatment=xp.concatenate([found.is_treatment[first:], is_treatment]),
        coefficients=found.coefficients - first + inside.sum(-1) - 1,
        first_leverages=safe_divide(mass, to_rows(level_mass[None], label)[0]),
    )


def _solve(
    mass: Array,
    weights: Array,
    regressors: Array,
    residuals: Array,
    targets: Array,
    columns: Array,
    unit: Array,
) -> Adjustment:
    """Change `weights` along `residuals` until they sum each of the `regressors` to its target.

    `unit` is the size of the weights beside a jump's.
    """
    xp, size = backend_of(mass), len(regressors)
    weighted = mass[None] * residuals
    terms = weights[None] * regressors, mass[None] * regressors**2
    total, variation = (by_side.sum(1) for by_side in xp.sums(*terms))
    imbalance = total - targets
    gram, against_columns = (
        xp.einsum("as...i,bs...i->ab...", weighted, v) for v in (residuals, columns)
    )
    identity = xp.eye(size, dtype=mass.dtype).reshape(size, size, *[1] * (gram.ndim - 2))
    system = [gram, imbalance[:, None], against_columns, xp.broadcast_to(identity, gram.shape)]
    rounding = _ROUNDINGS * float(xp.finfo(mass.dtype).eps)
    solution, dropped, unexplained = solve_skipping(
        xp.concatenate(system, 1), max(COLLINEAR, rounding) * variation
    )
    typical = unit * xp.sqrt(variation / mass.sum((0, -1))) + abs(imbalance)
    return Adjustment(
        weights=weights - xp.einsum("a...,as...i->s...i", solution[:, 0], weighted),
        slopes=Slopes(solution[:, 1:-size], None),
        dropped=dropped,
        is_treatment=dropped & (abs(unexplained) > max(NEGLIGIBLE_JUMP, rounding**0.5) * typical),
        coefficients=(~dropped).sum(0),
        residuals=residuals,
        inverse=solution[:, -size:],
        first_leverages=0.0,
    )


def net_of(columns: Array, slopes: Array, covariates: Array) -> Array:
    """The columns less what the covariates, which the caller centres, add to them."""
    xp = backend_of(columns)
    return columns - xp.einsum("qc...,qs...i->cs...i", slopes, covariates)


def are_collinear(covariates: Array) -> Array:
    """Which of (k, rows) are combinations of a constant and those before them, on the host."""
    centred = covariates - covariates.mean(1, keepdims=True)
    gram = centred @ centred.T
    return solve_skipping(backend_of(gram).extend(gram, 0, 1), COLLINEAR * gram.diagonal())[1]


def solve_skipping(system: Array, smallest_pivots: Array) -> tuple[Array, Array, Array]:
    """Gauss-Jordan elimination that skips collinear columns, in their given order.

    Returns the solutions, the skipped columns, and each row's first right-hand side at its turn.
    """
    xp = backend_of(system)
    size = len(system)

    def step(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        system, skipped, leftover = state
        skip = system[k, k] <= smallest_pivots[k]
        row = safe_divide(system[k], xp.where(skip, 0, system[k, k]))
        reduced = xp.set_at(system - system[:, k, None] * row[None], k, row)
        return reduced, xp.set_at(skipped, k, skip), xp.set_at(leftover, k, system[k, size])

    start = (system, xp.zeros(smallest_pivots.shape, bool), xp.zeros_like(smallest_pivots))
    system, skipped, leftover = xp.fori_loop(0, size, step, start)
    return system[:, size:], skipped, leftover
