"""The steps of `jaxrd.honest` as one traced program."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrd._methods.bandwidth.curves import dense_curves
from jaxrd._methods.bandwidth.tuning import Tuning, combine_sides, search_terms, tune
from jaxrd._methods.inference.interval import interval, loss
from jaxrd._methods.local.basis import local_basis
from jaxrd._methods.local.covariates import Slopes
from jaxrd._methods.local.estimate import estimate, first_failure
from jaxrd._methods.local.kernels import Kernel
from jaxrd._methods.local.problem import Method, Sample, Settings, Status
from jaxrd._methods.smoothness.rule_of_thumb import EXTRA_DEGREES
from jaxrd.core._arguments import compiled
from jaxrd.core._guard import guarded
from jaxrd.core._optimal_bandwidth import search_sorted, with_derivatives
from jaxrd.core._rows import Rows, fold

Numbers = dict[str, Array]
_REPORTED = ("estimate", "std_error", "max_bias", "ci_lower", "ci_upper", "p_value")


@compiled
def whole_fit(
    rows: Rows,
    M: list[Array],
    h: list[Array],
    levels: tuple[Array, Array],
    kernel: Kernel,
    method: Method,
) -> Numbers:
    """The fields of the result. `M` and `h` are empty if the `method` is to choose them."""
    fit = functools.partial(_fit, rows, M, h, levels, kernel, method)
    numbers = guarded(fit, lambda numbers: numbers["status"] == 0)
    status = numbers.pop("status")
    return {k: jnp.where(status == 0, v, jnp.nan) for k, v in numbers.items()} | {"status": status}


def _fit(
    rows: Rows,
    M: list[Array],
    h: list[Array],
    levels: tuple[Array, Array],
    kernel: Kernel,
    method: Method,
) -> Numbers:
    sample, is_valid = fold(rows, method.order + EXTRA_DEGREES + 1)
    dtype, searches = rows.x.dtype, method.criterion is not None
    settings = Settings(
        jnp.stack(M) if M else jnp.full(len(sample.columns), jnp.nan, dtype),
        jnp.stack([h[0], h[-1]]) if h else sample.reach,
        jnp.array([-((-1) ** method.derivative), 1], dtype),
        *levels,
        effect_guess=jnp.zeros((), dtype),
    )
    slopes = None
    if sample.has_covariates and (searches or method.rule_of_thumb):
        # M and h belong to the outcome net of the covariates, whose slopes need a bandwidth first.
        first = _tune(sample, None, settings, kernel, method._replace(rule_of_thumb=searches))
        slopes = estimate(sample, first, settings, kernel, method).slopes
    tuning = _tune(sample, slopes, settings, kernel, method)
    found = estimate(sample, tuning, settings, kernel, method)
    inference = interval(*found.linear[:3], settings.alpha)
    is_valid &= (tuning.M >= 0).all() & (tuning.h > 0).all()
    failures = {
        Status.TOO_FEW_VALUES: ~jnp.isfinite(sample.nearest[:, method.order]).all(),
        Status.OVERFLOW: ~is_valid | (found.status == 0) & jnp.isnan(inference.ci_upper),
    }
    status = first_failure(failures)
    return {name: getattr(inference, name) for name in _REPORTED} | {
        "h": tuning.h if len(h) == 2 else tuning.h[0],
        "status": jnp.where(status == 0, found.status, status).astype(jnp.int32),
    }


def _tune(
    sample: Sample, slopes: Slopes | None, settings: Settings, kernel: Kernel, method: Method
) -> Tuning:
    """Traced code cannot try again when sums lose their digits, so the pilot reads the rows."""
    if slopes is not None:
        outcome, *treatment = slopes.removed_from(sample)
        sample = sample._replace(outcome=outcome, treatment=treatment[0] if treatment else None)
    sample = sample._replace(covariates=None)
    guard = functools.partial(guarded, is_defined=lambda h: (h > 0) & (h < jnp.inf))
    tuning = tune(sample, settings, kernel, method._replace(criterion=None), True, guard)
    if method.criterion is None:
        return tuning
    h = _bandwidth(sample, tuning, settings, kernel, method)
    return tuning._replace(h=jnp.stack([h, h]))


def _bandwidth(
    sample: Sample, tuning: Tuning, settings: Settings, kernel: Kernel, method: Method
) -> Array:
    assert method.criterion is not None
    design, noise, bound = search_terms(
        sample, tuning.M, tuning.pilot, tuning.within_cluster, settings, method
    )
    problem = design, noise, (bound, settings.alpha, settings.beta), kernel
    arrays, structure = eqx.partition(problem, eqx.is_array)
    best = search_sorted(method, *eqx.combine(lax.stop_gradient(arrays), structure))
    value_of = loss(method.criterion, settings.alpha, settings.beta)

    def value(h: Array) -> Array:
        curves = dense_curves(design, jnp.stack([h, h]), kernel, method)
        bias, variance = combine_sides(jax.tree.map(lambda v: v[:, None], curves), noise, method)
        return value_of(bound * jnp.where(bias < jnp.inf, bias, 0), variance)[0]

    def weights(h: Array) -> Array:
        rows = design.distance, design.weight, jnp.stack([h, h]), design.reach
        return local_basis(*rows, kernel, method.order).weights(method.derivative).ravel()

    rows = design.distance.ravel(), design.nearest, design.reach
    return with_derivatives(best, jnp.vectorize(value), weights, *rows, kernel, method)
