"""A function of one fit, applied to arrays of jobs and fits and spread over devices."""

from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import Mesh, PartitionSpec

from jaxrd._engine.devices import AXIS


def _is_none(value: Any) -> bool:
    return value is None


def vectorize(function: Callable[..., Any], axes: tuple[Any, ...]) -> Callable[..., Any]:
    """`jax.vmap` over leading axes (0 or `None` in `axes`), skipped when they have length 1.

    One fit then compiles to plain slices and reductions, which are quicker to build and run.
    """

    def over(apply: Callable[[Any], Any], otherwise: Callable[[Any], Any], arguments: Any) -> Any:
        def visit(axis: int | None, tree: Any) -> Any:
            return otherwise(tree) if axis is None else jax.tree.map(apply, tree)

        return jax.tree.map(visit, axes, arguments, is_leaf=_is_none)

    def mapped(*arguments: Any) -> Any:
        if max(jax.tree.leaves(over(len, lambda _: None, arguments))) > 1:
            return jax.vmap(function, axes)(*arguments)
        result = function(*over(lambda value: value[0], lambda tree: tree, arguments))
        return jax.tree.map(lambda value: value[None], result)

    return mapped


def shard(
    function: Callable[..., Any], axes: tuple[Any, ...], mesh: Mesh | None
) -> Callable[..., Any]:
    """`vectorize`, with each device of `mesh` taking an equal part of the leading axis."""
    mapped = vectorize(function, axes)
    if mesh is None:
        return mapped
    parts = jax.tree.map(
        lambda axis: PartitionSpec() if axis is None else PartitionSpec(AXIS),
        axes,
        is_leaf=_is_none,
    )
    return jax.shard_map(
        mapped, mesh=mesh, in_specs=parts, out_specs=PartitionSpec(AXIS), check_vma=False
    )
