"""The second half of a fit: weights, then bias and standard error, then the interval."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrd._methods.bandwidth.tuning import Tuning
from jaxrd._methods.inference.interval import Interval, interval
from jaxrd._methods.inference.linear import effective_n, leverage
from jaxrd._methods.local.bias import unit_bias
from jaxrd._methods.local.cautions import Cautions, concentration, first_stage_strength
from jaxrd._methods.local.covariates import adjust, net_of
from jaxrd._methods.local.kernels import UNIFORM, Kernel, PolynomialKernel
from jaxrd._methods.local.problem import Method, Sample, Settings, Status, contrast, quadratic_form
from jaxrd._methods.local.regression import (
    Basis,
    local_basis,
    narrowest_bandwidths,
    reproduces_polynomials,
)
from jaxrd._methods.variance import covariance as _variance
from jaxrd._numerics.arrays import safe_divide, sums

# A first stage this small beside the treatment's own variation is rounding noise.
_NO_JUMP = 1e-10
# So is a standard error this small beside the outcome's.
_ROUNDING = 1e-12
_SCORES = ("scores", "spreads")


class Diagnostics(NamedTuple):
    """The rest of `Fit`'s numbers, and why there are none if the fit failed."""

    h_left: Any
    h_right: Any
    M: Any
    n_left: Any
    n_right: Any
    effective_n: Any
    leverage: Any
    pilot_std_error: Any
    first_stage: Any
    M_treatment: Any
    status: Any


NUMBERS = Interval._fields + Diagnostics._fields + Cautions._fields


class ReducedForm(NamedTuple):
    """The jumps of the columns, from which any test of a fuzzy design's effect follows."""

    jumps: Array  # (columns,)
    covariance: Array  # (columns, columns)
    max_bias: Array  # (columns,)


class Estimate(NamedTuple):
    numbers: Array  # in the order of NUMBERS: one array costs less to compile and to fetch
    reduced_form: ReducedForm | None  # in a fuzzy design
    slopes: Array | None  # this and the next two: with covariates
    dropped: Array | None
    is_treatment: Array | None
    rows: dict[str, Array]  # the (sides, rows) arrays asked for


def estimate(
    sample: Sample,
    ties: Array | None,
    tuning: Tuning,
    settings: Settings,
    kernel: Kernel,
    method: Method,
    wanted: tuple[str, ...] = (),
) -> Estimate:
    """Fit at the tuned bandwidth. `sample` needs to hold only the rows within it.

    `wanted` picks from `"weights"`, `"mass"` (kernel times weight), `"scores"` (each row's
    estimated share of the error) and `"spreads"` (that share's known standard deviation).
    """
    order, sign, h = method.order, settings.sign, tuning.h
    weight = sample.weight_or_ones
    narrowest = narrowest_bandwidths(sample.nearest, kernel, order)[0]
    well_conditioned = jnp.maximum(h, narrowest) if sample.covariates is None else h
    given = None if tuning.weights is None else tuning.weights[:, : weight.shape[1]]
    basis, a, adjustment = _regress(sample, well_conditioned, sign, kernel, order, given)
    columns = sample.columns
    if adjustment is not None:
        assert sample.covariates is not None
        shifted = sample.covariates - sample.covariates[:, :1, :1]
        columns = net_of(columns, adjustment.slopes, shifted)
    columns, level = sample.centre(columns)
    inside = basis.mass > 0

    per_weight = a if sample.weight is None else a / weight
    total, top, squares, size, count, *jumps_by_side = sums(
        a,
        a * basis.position**order,
        a * per_weight,
        (a * sample.centre(sample.outcome)[0]) ** 2,
        (inside if given is None else given != 0).astype(a.dtype),
        *(a * c for c in columns),
    )
    if sample.is_point:
        left = (inside & (sample.distance < 0)).sum()
        count = jnp.stack([left, count[0] - left])
    jumps = (jnp.stack(jumps_by_side) + level * sign[None]).sum(-1)
    plain, signed = adjustment is None, sample.is_point
    bias = unit_bias(a, sample.distance, method.smoothness, order, plain=plain, signed=signed).sum()
    is_leading = isinstance(kernel, PolynomialKernel) and kernel.coefficients[0] > 0 and not signed
    window = _variance.Window(
        basis, ties, count.astype(jnp.int32) if is_leading and given is None else None
    )
    residuals, covariance = _variance.covariance(sample, window, a, columns, tuning, method)

    fuzzy = sample.treatment is not None
    first_stage = jumps[1] if fuzzy else jnp.ones_like(jumps[0])
    effect = jumps[0] / first_stage
    mix = contrast(effect, len(columns)) / first_stage
    std_error = jnp.sqrt(quadratic_form(covariance, mix))
    is_exact_fit = std_error < _ROUNDING * jnp.abs(mix[0]) * jnp.sqrt(size.sum())
    std_error = jnp.where(is_exact_fit & (method.se != "supplied"), 0, std_error)
    inference = interval(effect, std_error, bias * (jnp.abs(mix) * tuning.M).sum(), settings.alpha)

    flat, _, flat_adjustment = _regress(sample, h, sign, UNIFORM, order)
    flat_squares = flat.unit_variance().sum()
    if flat_adjustment is not None:
        flat_squares += flat_adjustment.added_variance
    cautions = concentration(sample, a, inside, method)
    if fuzzy:
        strength = first_stage_strength(first_stage, covariance[1, 1], bias * tuning.M[1])
        cautions = cautions._replace(first_stage_f=strength)
    if adjustment is not None:
        cautions = cautions._replace(covariates_per_row=(~adjustment.dropped).sum() / count.sum())
    failures = {
        Status.TOO_FEW_VALUES: ~_has_enough_values(sample, h, kernel, order),
        Status.NOT_CONVERGED: given is not None and jnp.isnan(given[0, 0]),
        Status.COVARIATE_IS_TREATMENT: adjustment is not None and adjustment.is_treatment.any(),
        Status.ILL_CONDITIONED: ~reproduces_polynomials(sign * total, top, order).all(),
        Status.NO_FIRST_STAGE: fuzzy and _lacks_first_stage(sample, a, first_stage),
        Status.ONE_CLUSTER: cautions.fewest_clusters < 2,
        Status.OVERFLOW: ~jnp.isfinite(inference.ci_upper - inference.ci_lower),
    }
    diagnostics = Diagnostics(
        h_left=h[0],
        h_right=h[-1],
        M=tuning.M[0],
        n_left=count[0],
        n_right=count[1],
        effective_n=effective_n(flat.norms[0].sum(), flat_squares, squares.sum()),
        leverage=leverage(per_weight, squares.sum()),
        pilot_std_error=jnp.sqrt(_variance.pilot_variance(sample, a, squares, tuning, mix, method)),
        first_stage=first_stage if fuzzy else jnp.nan,
        M_treatment=tuning.M[1] if fuzzy else jnp.nan,
        status=_first_failure(failures),
    )
    # Scores are in standard errors, so that float32 holds them whatever the outcome's scale.
    standardized = safe_divide(mix, std_error)[:, None, None]
    rows = {"weights": a, "mass": basis.mass, "scores": a * (standardized * residuals).sum(0)}
    if sample.sigma2 is not None:
        rows["spreads"] = a * jnp.sqrt(quadratic_form(sample.sigma2, standardized.ravel()))
    return Estimate(
        numbers=jnp.stack(
            [jnp.asarray(value, a.dtype) for value in (*inference, *diagnostics, *cautions)]
        ),
        reduced_form=ReducedForm(jumps, covariance, bias * tuning.M) if fuzzy else None,
        slopes=None if adjustment is None else adjustment.slopes,
        dropped=None if adjustment is None else adjustment.dropped,
        is_treatment=None if adjustment is None else adjustment.is_treatment,
        rows={k: rows[k].astype(jnp.float32 if k in _SCORES else a.dtype) for k in wanted},
    )


def _regress(
    sample: Sample, h: Array, sign: Array, kernel: Kernel, order: int, given: Array | None = None
) -> tuple[Basis, Array, Any]:
    """The basis, the signed weights, and the adjustment for covariates if there are any.

    Weights that are `given` replace the kernel's, whose regression still supplies the residuals.
    """
    basis = local_basis(sample.distance, sample.weight, h, sample.reach, kernel, order)
    weights = sign[:, None] * (basis.weights() if given is None else given)
    if sample.covariates is None:
        return basis, weights, None
    adjustment = adjust(sample, basis, weights, sign)
    return basis, adjustment.weights, adjustment


def _has_enough_values(sample: Sample, h: Array, kernel: Kernel, order: int) -> Array:
    last = sample.nearest[:, order]
    return ((last < h) | (kernel(last, h) > 0)).all()


def _lacks_first_stage(sample: Sample, a: Array, first_stage: Array) -> Array:
    assert sample.treatment is not None
    spread = jnp.abs(a * (sample.treatment - sample.treatment[0, 0])).sum()
    return safe_divide(jnp.abs(first_stage), spread) <= _NO_JUMP


def _first_failure(failures: dict[Status, Any]) -> Any:
    status: Any = int(Status.OK)
    for code, failed in reversed(failures.items()):
        status = jnp.where(failed, int(code), status)
    return status
