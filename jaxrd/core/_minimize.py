"""`tune`: minimise an objective over a pytree, and differentiate the minimum implicitly."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.sparse.linalg import cg
from jax.typing import ArrayLike

from jaxrd._numerics.promotion import usual_promotion
from jaxrd.core._descent import descend


class Tuned(eqx.Module):
    """The result of `tune`.

    Attributes:
        params: The best parameters seen, in the structure of `init`.
        value: The objective there.
        converged: Whether they are a local minimum, to within the tolerance.
    """

    params: Any
    value: Array
    converged: Array


@usual_promotion
def tune(
    objective: Callable[[Any], ArrayLike],
    init: Any,
    *,
    optimizer: Any = None,
    max_steps: int = 500,
    tolerance: float | None = None,
) -> Tuned:
    """Minimise `objective(params)` locally, starting from `init`.

    `init` is any pytree. Its floats and float arrays are tuned, and other leaves stay as they are.
    `optimizer` is any optax optimiser, L-BFGS by default, and takes at most `max_steps` steps.

    The result has `converged` if its value is finite and a separate search downhill gains no more
    than a relative change of `tolerance` in the value or the parameters would. The default is
    about 2e-12 in float64 and 6e-6 in float32. The result differentiates implicitly, in whatever
    `objective` closes over, on the assumption that the minimum is smooth.

    >>> found = tune(lambda p: (p["a"] - 3) ** 2 + 1, {"a": 0.0})
    >>> round(float(found.params["a"]), 3), float(found.value), bool(found.converged)
    (3.0, 1.0, True)
    """
    params, fixed = eqx.partition(init, lambda v: isinstance(v, float) or eqx.is_inexact_array(v))
    params = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), params)
    leaves = jax.tree.leaves(params)
    if not sum(leaf.size for leaf in leaves):
        raise ValueError(f"init={init!r} has nothing to tune. Pass floats, such as 1.0 for 1.")
    if max_steps < 0:
        raise ValueError(f"max_steps={max_steps!r} is negative. Pass a number such as 500.")

    # Lifting out what the objective closes over lets the derivative bypass the iterations.
    closed = eqx.filter_closure_convert(
        lambda params: jnp.asarray(objective(eqx.combine(params, fixed))), params
    )
    output = jax.eval_shape(closed, params)
    if output.shape or not jnp.issubdtype(output.dtype, jnp.floating):
        raise ValueError(
            f"objective returns {output.dtype} of shape {output.shape}. Return one float."
        )
    if tolerance is None:
        tolerance = max(float(jnp.finfo(each.dtype).eps) for each in (output, *leaves)) ** 0.75

    # optax's line search works in the widest float type, so the optimiser's copy has that type.
    def narrow(wide: Any) -> Any:
        return jax.tree.map(lambda leaf, like: leaf.astype(like.dtype), wide, params)

    arrays, structure = eqx.partition(closed, eqx.is_array)
    frozen = eqx.combine(lax.stop_gradient(arrays), structure)
    start = jax.tree.map(lambda leaf: lax.stop_gradient(leaf).astype(float), params)
    found, value, converged = descend(
        lambda wide: frozen(narrow(wide)).astype(float), start, optimizer, max_steps, tolerance
    )
    found, value = _minimum(closed, narrow(found), value.astype(output.dtype), tolerance=tolerance)
    return Tuned(eqx.combine(found, fixed), value, converged)


@eqx.filter_custom_jvp
def _minimum(objective: Any, params: Any, value: Array, *, tolerance: float) -> tuple[Any, Array]:
    """`params` and `value`, with the derivatives that keep the objective's gradient at 0."""
    return params, value


@_minimum.def_jvp
@usual_promotion
def _minimum_jvp(primals: tuple, tangents: tuple, *, tolerance: float) -> tuple[tuple, tuple]:
    # A Python float that the objective closes over has a tangent too.
    objective = jax.tree.map(lambda v: jnp.asarray(v) if isinstance(v, float) else v, primals[0])
    params, value = _minimum(*primals, tolerance=tolerance)
    inputs, fixed = eqx.partition(objective, eqx.is_inexact_array)
    _, (value_dot, gradient_dot) = jax.jvp(
        lambda inputs: jax.value_and_grad(eqx.combine(inputs, fixed))(params),
        (inputs,),
        (eqx.combine(tangents[0], jax.tree.map(jnp.zeros_like, inputs)),),
    )
    flat, unravel = ravel_pytree(params)
    _, curvature = jax.linearize(jax.grad(lambda flat: objective(unravel(flat))), flat)
    # `cg` alone cannot be transposed, because its stopping rule depends on the right-hand side.
    flat_dot = lax.custom_linear_solve(
        curvature,
        -ravel_pytree(gradient_dot)[0],
        lambda matrix, target: cg(matrix, target, tol=tolerance)[0],
        symmetric=True,
    )
    return (params, value), (unravel(flat_dot), value_dot)
