"""Low-degree polynomials, held as lists of coefficients from the constant upward.

Each coefficient is a number or an array, so one list stands for many polynomials and every
operation is elementwise.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.types import Array

Coefficient = Any  # a number, or an array of either backend
Polynomial = Sequence[Coefficient]
# From a pivot and the diagonal entry that it began as, the function that divides by it.
Divider = Callable[[Coefficient, Coefficient], Callable[[Coefficient], Coefficient]]

# A misplaced root enters values only at second order, but derivatives at first.
_BISECTIONS = 44


def total(terms: Iterable[Coefficient]) -> Coefficient:
    """`sum` without the leading zero, which would add an operation to the graph."""
    return functools.reduce(operator.add, terms)


def _product(first: Coefficient, second: Coefficient) -> Coefficient:
    """A factor that is the plain number 1 costs nothing."""
    if type(first) is float and first == 1:
        return second
    return first if type(second) is float and second == 1 else first * second


def powers(base: Coefficient, degree: int, first: Coefficient = 1.0) -> list[Coefficient]:
    """`first * base**k` for `k` from 0 to `degree`."""
    result = [first]
    for _ in range(degree):
        result.append(_product(result[-1], base))
    return result


def evaluate(polynomial: Polynomial, at: Coefficient) -> Coefficient:
    return functools.reduce(lambda value, c: value * at + c, reversed(polynomial))


def multiply(first: Polynomial, second: Polynomial) -> list[Coefficient]:
    product = [_product(first[0], b) for b in second]
    for i, a in enumerate(first[1:], 1):
        for j, b in enumerate(second[:-1], i):
            product[j] = product[j] + a * b
        product.append(_product(a, second[-1]))
    return product


def square(polynomial: Polynomial) -> list[Coefficient]:
    doubled, size = [c + c for c in polynomial[:-1]], len(polynomial)
    return [
        total(
            polynomial[k - i] * (doubled[i] if 2 * i < k else polynomial[i])
            for i in range(max(0, k - size + 1), k // 2 + 1)
        )
        for k in range(2 * size - 1)
    ]


def substitute(
    polynomial: Polynomial, offset: Coefficient, slope: Coefficient
) -> list[Coefficient]:
    """The coefficients in `t` of `polynomial(offset + slope * t)`."""
    result = [polynomial[-1]]
    for coefficient in reversed(polynomial[:-1]):
        result = multiply(result, [offset, slope])
        result[0] = result[0] + coefficient
    return result


def differentiate(polynomial: Polynomial) -> list[Coefficient]:
    return [k * coefficient for k, coefficient in enumerate(polynomial) if k]


def weighted_sum(polynomial: Polynomial, moments: Polynomial | Array) -> Coefficient:
    """`Σ w_i polynomial(t_i)`, given `moments[k] = Σ w_i t_i**k`."""
    return total(map(operator.mul, polynomial, moments[: len(polynomial)]))


def times(polynomial: Polynomial, moments: Array) -> Array:
    """The moments `Σ w polynomial(t) t**k` that follow from `moments[k] = Σ w t**k`."""
    size = len(moments) - len(polynomial) + 1
    return total([c * moments[k : k + size] for k, c in enumerate(polynomial)])


def shift(moments: Array, offset: Array) -> Array:
    """`Σ w (t + offset)**k` for each `k`, given `moments[k] = Σ w t**k`."""
    shifted = [moments[0]]
    while len(moments) > 1:
        moments = moments[1:] + offset * moments[:-1]
        shifted.append(moments[0])
    xp = backend_of(moments)
    return xp.stack([xp.broadcast_to(shifted[0], shifted[-1].shape), *shifted[1:]])


def sign_changes(polynomial: Polynomial) -> list[Array]:
    """One point for each degree, ascending in [0, 1], between which the sign is constant."""
    if len(polynomial) == 1:
        return []
    xp = backend_of(polynomial)
    frozen = [xp.stop_gradient(c) for c in xp.broadcast_arrays(*polynomial)]
    if len(polynomial) == 2:
        return [xp.clip(safe_divide(-polynomial[0], polynomial[1]), 0, 1)]

    # The polynomial is monotone between the sign changes of its derivative.
    turns = sign_changes(differentiate(frozen))
    low = xp.stack([xp.zeros_like(turns[0]), *turns])
    high = xp.stack([*turns, xp.ones_like(turns[0])])
    stacked = [c[None] for c in frozen]
    at_low, at_high = evaluate(stacked, low), evaluate(stacked, high)

    def bisect(step: Array, below: Array) -> Array:
        middle = below + (high - low) * xp.asarray(0.5 ** (step + 1), low.dtype)
        return xp.where((evaluate(stacked, middle) > 0) == (at_high > 0), below, middle)

    roots = xp.fori_loop(0, _BISECTIONS, bisect, low)
    # A term that is 0 in value gives each true root its implicit derivative.
    residual = evaluate([c[None] for c in xp.broadcast_arrays(*polynomial)], roots)
    slope = xp.where((at_low > 0) != (at_high > 0), evaluate(differentiate(stacked), roots), 0)
    return list(roots - safe_divide(residual - xp.stop_gradient(residual), slope))


def variation(values: Sequence[Coefficient]) -> Array:
    """The total absolute change along a sequence that starts from 0."""
    return total([abs(values[0]), *(abs(b - a) for a, b in itertools.pairwise(values))])


def absolute_integral(polynomial: Polynomial) -> Array:
    """The integral of `|polynomial|` over [0, 1]."""
    primitive = [0.0, *(c / (k + 1) for k, c in enumerate(polynomial))]
    return variation([evaluate(primitive, t) for t in (*sign_changes(polynomial), 1.0)])


def eliminate(
    gram: Sequence[Sequence[Coefficient]],
    target: Polynomial | Array,
    divider: Divider = lambda pivot, _: lambda value: value / pivot,
) -> tuple[list[Coefficient], list[Coefficient]]:
    """The solution and pivots of tiny normal equations, elementwise over the entries' shape."""
    size = len(gram)
    rows = [[*gram[i], target[i]] for i in range(size)]
    over_pivot = []
    for k in range(size):
        over_pivot.append(divider(rows[k][k], gram[k][k]))
        for i in range(k + 1, size):
            factor = over_pivot[k](rows[k][i])
            for j in range(i, size + 1):
                rows[i][j] = rows[i][j] - factor * rows[k][j]
    solution: list[Coefficient] = []
    for k in reversed(range(size)):
        known = map(operator.mul, rows[k][k + 1 : size], solution)
        solution.insert(0, over_pivot[k](functools.reduce(operator.sub, known, rows[k][size])))
    return solution, [rows[k][k] for k in range(size)]


def solve(
    gram: Sequence[Sequence[Array]],
    target: Polynomial | Array,
    smallest_share: Coefficient = 0.0,
) -> tuple[list[Array], Array]:
    """The solution of tiny normal equations, and whether their columns are independent.

    They are if more than `smallest_share` of each one's squared length is not explained by the
    columns before it. Otherwise the solution is rounding noise.
    """
    solution, pivots = eliminate(gram, target)
    is_new = (pivot > smallest_share * gram[k][k] for k, pivot in enumerate(pivots))
    return solution, functools.reduce(operator.and_, is_new)


def hankel(moments: Sequence[Array] | Array, size: int) -> list[Sequence[Array]]:
    """The Gram matrix of `1, t, ..., t**(size - 1)`."""
    listed = list(moments[: 2 * size - 1])
    return [listed[i : i + size] for i in range(size)]
