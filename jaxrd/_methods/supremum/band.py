"""The critical value of a band that covers several normal estimates at once."""

import jax.numpy as jnp
from jax import Array

from jaxrd._methods.inference.critical_value import upper_quantile
from jaxrd._methods.supremum.sampler import cumulate, quantile
from jaxrd._numerics.factors import Factor, correlation, triangular_factor


def factorize(covariance: Array, trusted: Array) -> Factor:
    """Estimates that are not `trusted` count as independent, which is valid for any truth."""
    known = jnp.where(trusted[:, None] & trusted[None], correlation(covariance), 0)
    return triangular_factor(known + jnp.diag(~trusted))


def limits(alpha: Array, count: Array) -> Array:
    """The pointwise value and Šidák's, between which it lies whatever the correlation."""
    return upper_quantile(jnp.stack([alpha, -jnp.expm1(jnp.log1p(-alpha) / count)]) / 2)


def critical_value(counts: Array, alpha: Array, count: Array, left_out: Array) -> Array:
    """The simulated quantile, raised by a bound on the mean maximum of what the factor left out."""
    value, _ = quantile(cumulate(counts), alpha, counts.sum())
    return value + left_out * jnp.sqrt(2 * jnp.log(2 * count))
