"""The types of arrays, and trees of them as `jax.tree` sees them, without importing JAX."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

# What a formula takes. A JAX array passes for one: the formulas use only what both kinds share.
Array: TypeAlias = NDArray[Any]
Scalar: TypeAlias = Array | float
Truth: TypeAlias = Array | np.bool_ | bool

# These are always on the host.
Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]


Tree = TypeVar("Tree")


class Static:
    """The base of hashable records that travel among arrays, but like `None` are no leaves."""


def tree_map(function: Callable[..., object], tree: Tree, *others: Tree) -> Tree:
    """`function` of the matching leaves of trees of one structure."""
    return _map(function, tree, *others)


def _map(function: Callable[..., object], tree: Any, *others: Any) -> Any:
    if tree is None or isinstance(tree, Static):
        return tree
    if isinstance(tree, dict):
        return {key: _map(function, tree[key], *(other[key] for other in others)) for key in tree}
    if not isinstance(tree, tuple | list):
        return function(tree, *others)
    parts = [_map(function, *nodes) for nodes in zip(tree, *others, strict=True)]
    return type(tree)(*parts) if hasattr(tree, "_fields") else type(tree)(parts)
