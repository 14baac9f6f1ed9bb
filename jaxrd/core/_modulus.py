"""The modulus of continuity, and the estimators and intervals that follow from it.

A row whose `x` is not finite, or whose `sigma2` is infinite, is padding and is ignored.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrd._methods.inference.critical_value import margin, upper_quantile
from jaxrd._methods.inference.interval import CRITERIA
from jaxrd._methods.minimax.frontier import Affine, Goal, optimize, precision_of
from jaxrd._numerics.promotion import usual_promotion
from jaxrd.core._arguments import check_choice, check_scalars, compiled, floats
from jaxrd.core._function_class import FunctionClass


class Modulus(eqx.Module):
    """The modulus at one `δ`, and its estimator `offset + weights @ y`.

    Attributes:
        omega: The modulus `ω(δ)`.
        slope: Its derivative, which is also the estimator's standard deviation.
        weights, offset: The estimator (Armstrong and Kolesár 2018a, equation 23).
        max_bias: `(omega - δ slope) / 2`: its largest bias over the class, and minus its least
            bias over the other class (equation 24).
        converged: Whether the problem was solved. If not, the numbers are NaN.
    """

    omega: Array
    slope: Array
    weights: Array
    offset: Array
    max_bias: Array
    converged: Array

    def estimate(self, y: ArrayLike) -> Array:
        """The estimate from outcomes of shape (..., n). Those of padding may be NaN."""
        weights, y = jnp.broadcast_arrays(*floats(self.weights, y))
        total = (weights * jnp.where(weights != 0, y, 0)).sum(-1)
        return jnp.add(*jnp.broadcast_arrays(self.offset, total))

    def lower_limit(self, y: ArrayLike, alpha: ArrayLike = 0.05) -> Array:
        """The limit of Theorem 3.1's one-sided interval, which is honest over the first class."""
        return jnp.subtract(*jnp.broadcast_arrays(self.estimate(y), self._margin(alpha)))

    def upper_limit(self, y: ArrayLike, alpha: ArrayLike = 0.05) -> Array:
        """Its mirror image, which is honest over the *second* class if there are two."""
        return jnp.add(*jnp.broadcast_arrays(self.estimate(y), self._margin(alpha)))

    @usual_promotion
    def _margin(self, alpha: ArrayLike) -> Array:
        slope, alpha = floats(self.slope, alpha)
        return margin(self.max_bias, slope, upper_quantile(alpha))


@compiled
def _solve(
    x: Array, sigma2: Array, goal: Goal, first: FunctionClass, second: FunctionClass
) -> tuple[Array, Affine]:
    """The `δ` that meets the goal and its estimator, with NaN in both if there is none."""
    if not x.ndim or not x.size or sigma2.shape not in ((), (1,), x.shape[:1]):
        raise ValueError(
            f"sigma2 has shape {sigma2.shape} and x {x.shape}. "
            "Pass x with its rows on the first axis, and one variance or one a row."
        )
    columns = x.reshape(len(x), -1)
    sigma2 = jnp.broadcast_to(sigma2, (len(x),))
    present = jnp.isfinite(columns).all(1) & ~jnp.isinf(sigma2)
    x = jnp.where(present[:, None], columns, 0).reshape(x.shape)
    found, _ = optimize(first._frontier(x, precision_of(sigma2, present), second), goal)
    found = found._replace(weights=found.weights.reshape(-1, len(x)).sum(0))
    # A product, unlike a selection, also carries the failure into the derivatives.
    mark = jnp.where(found.valid, 1, jnp.nan).astype(x.dtype)
    weights, offset, sd, max_bias = (mark * value for value in found[:-1])
    return mark * goal(found), Affine(weights, offset, sd, max_bias, found.valid)


def _traced(*classes: FunctionClass) -> tuple[FunctionClass, ...]:
    """With their Python numbers as arrays, so that a new value does not compile."""
    return jax.tree.map(jnp.asarray, classes)


def _check_class(name: str, value: FunctionClass) -> None:
    if not isinstance(value, FunctionClass):
        raise TypeError(
            f"{name}={value!r} is not a function class. Pass Taylor(M), Lipschitz(C), or an "
            "instance of your own subclass of FunctionClass or EnvelopeClass."
        )


def modulus(
    x: ArrayLike,
    sigma2: ArrayLike,
    delta: ArrayLike,
    function_class: FunctionClass,
    *,
    other: FunctionClass | None = None,
) -> Modulus:
    """`ω(δ) = sup {Lg - Lf : ‖(g - f) / σ‖ ≤ δ}` over `f` in `function_class` and `g` in `other`.

    `delta` is one positive number, and `other` is by default the same class. With a smaller class
    as `other` and `delta = z(1 - alpha) + z(beta)`, the result's `lower_limit` is honest over
    `function_class` and has the least `beta` quantile of excess length over `other`, namely
    `omega` (Armstrong and Kolesár 2018a, Theorem 3.1). Differentiates implicitly.

    >>> from jaxrd.core import Taylor
    >>> found = modulus(jnp.array([-2.0, -1.0, 1.0, 2.0]), 1.0, 1.0, Taylor(1.0))
    >>> [round(w, 3) for w in found.weights.tolist()], round(float(found.max_bias), 3)
    ([1.0, -2.0, 2.0, -1.0], 6.0)
    """
    other = function_class if other is None else other
    _check_class("function_class", function_class)
    _check_class("other", other)
    x, sigma2, delta, *_ = floats(x, sigma2, delta, *jax.tree.leaves((function_class, other)))
    check_scalars(delta=delta)
    _, found = _solve(x, sigma2, Goal(delta), *_traced(function_class, other))
    omega = found.modulus(delta)
    return Modulus(omega, found.sd, found.weights, found.offset, found.max_bias, found.valid)


def optimal_delta(
    x: ArrayLike,
    sigma2: ArrayLike,
    function_class: FunctionClass,
    *,
    kind: str = "flci",
    alpha: ArrayLike = 0.05,
    beta: ArrayLike = 0.8,
) -> Array:
    """The `δ` from 0.001 to 1000 whose estimator minimises a criterion, or NaN if none is found.

    `kind` is `"mse"`, `"flci"` or `"oci"`, as in `criterion`. For `"oci"` it is
    `z(1 - alpha) + z(beta)`. It differentiates implicitly, and on a limit of the range (the upper
    one whenever there is no bias) its derivatives are 0.

    >>> from jaxrd.core import Taylor
    >>> round(float(optimal_delta(jnp.linspace(-1, 1, 400), 1.0, Taylor(10.0))), 1)
    4.3
    """
    check_choice("kind", kind, CRITERIA)
    _check_class("function_class", function_class)
    x, sigma2, alpha, beta, *_ = floats(x, sigma2, alpha, beta, *jax.tree.leaves(function_class))
    check_scalars(alpha=alpha, beta=beta)
    return _solve(
        x, sigma2, Goal(None, kind, alpha, beta), *_traced(function_class, function_class)
    )[0]
