"""The little that a fit from sums still reads of its rows: their neighbours and largest weight."""

import functools
import itertools

from jaxrd._methods.local.layouts import COLUMNS, Folded
from jaxrd._methods.local.problem import Method
from jaxrd._methods.variance.neighbors import neighbor_residuals
from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import product_sums
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.running_sums import Factor, number_distinct
from jaxrd._numerics.types import Array, Scalar

NOISE = "rt"  # the letters of the columns' residuals from their neighbours
KNOWN = {(0, 0): "a", (0, 1): "b", (1, 1): "c"}  # and of their known covariances


def noise_factor(method: Method, first: int, second: int) -> Factor:
    """What estimates a row's covariance of two columns, unless its residuals do."""
    return NOISE[first] + NOISE[second] if method.se == "nn" else KNOWN[first, second]


class Windows:
    """Each side's nearest `count` (sides, *fits, 1) rows. Fits may have them `in_common`."""

    def __init__(self, layout: Folded, count: Array, in_common: bool, longest_tie: int) -> None:
        self._layout, self._count, self._in_common = layout, count, in_common
        self._xp, self._longest_tie = backend_of(count), longest_tie

    @functools.cached_property
    def _inside(self) -> Array:
        return (
            self._xp.arange(self._layout.distance.shape[-1], dtype=self._count.dtype) < self._count
        )

    @functools.cached_property
    def _position(self) -> Array:
        return self._layout.axis.expanded().position(self._layout.distance, self._inside)

    @functools.cached_property
    def centred(self) -> Array:
        """The columns, as (columns, sides, *fits, rows)."""
        xp, layout = self._xp, self._layout
        columns = [values - layout.levels[letter] for letter, values in layout.columns.items()]
        return columns[0][None] if len(columns) == 1 else xp.stack(xp.broadcast_arrays(*columns))

    def values_of(self, polynomial: poly.Polynomial) -> Array:
        """In each row, and 0 outside the window."""
        return _evaluate(polynomial, self._position) * self._inside

    def noise(self, method: Method) -> tuple[dict[str, Array], list[Factor]]:
        """The rows' values of further letters, and the factors that the variance needs of them.

        Fits that have rows in common share residuals, which ignore where each window ends.
        """
        sample, values, factors = self._layout.sample, {}, []
        pairs = list(itertools.combinations_with_replacement(range(len(self._layout.columns)), 2))
        if sample.sigma2 is not None:
            values = {KNOWN[pair]: sample.sigma2[pair] for pair in pairs}
            factors = list(values)
        if method.se == "nn":
            used = sample.distance < self._xp.inf if self._in_common else self._inside
            residuals, _ = neighbor_residuals(
                sample.distance, self.centred, used, sample.ties, method.neighbors
            )
            values |= zip(NOISE, residuals, strict=False)
            values |= zip(COLUMNS, self.centred, strict=False)
            factors += [noise_factor(method, *pair) for pair in pairs]
        return values, factors

    def mended_edges(
        self, a: poly.Polynomial, noise: dict[str, Array], method: Method
    ) -> tuple[Scalar, Scalar]:
        """What to add to each side's `Σ a² r r'`, and how much of the outcome's that takes away.

        Only the `neighbors` rows at an end of a window can have a shared neighbour beyond it.
        """
        if not self._in_common:
            return 0.0, 0.0
        xp, layout, count, neighbors = self._xp, self._layout, self._count, method.neighbors
        places = xp.arange(2 * neighbors + self._longest_tie - 1, dtype=count.dtype)
        last = xp.maximum(count - len(places), 0) + places
        ends = [(last, last >= count - neighbors)]
        if layout.sample.runs is not None:  # whose rows go on beyond the cutoff
            ends.append((0 * count + places, places < xp.minimum(neighbors, count - neighbors)))
        mended = replaced = xp.zeros((), layout.distance.dtype)
        for ranks, is_edge in ends:
            inside, distance = ranks < count, layout.distance_at(ranks)
            columns, shared = (
                xp.stack(
                    [layout.take(noise[letter], ranks) for letter in letters[: len(layout.columns)]]
                )
                for letters in (COLUMNS, NOISE)
            )
            ties = None if self._longest_tie == 1 else number_distinct(distance)
            own, _ = neighbor_residuals(distance, columns, inside, ties, neighbors)
            weights = _evaluate(a, layout.axis.expanded().position(distance, inside)) * (
                inside & is_edge
            )
            old = product_sums(weights * shared)
            mended, replaced = (
                mended + product_sums(weights * own) - old,
                replaced + old[0, 0].sum(0),
            )
        return mended, replaced

    def largest_weights(self, a: poly.Polynomial, h: Array) -> Array:
        """Some rows' weights, among which is each side's largest: at an end, or beside a turn."""
        if not self._in_common:
            return self.values_of(a)
        xp, layout, (origin, unit) = self._xp, self._layout, self._layout.axis
        span, ranks = xp.minimum(h - origin, unit), [0 * self._count, self._count - 1]
        in_window = [
            c * power for c, power in zip(a, poly.powers(span / unit, len(a) - 1), strict=True)
        ]
        for turn in poly.sign_changes(poly.differentiate(in_window)) if len(a) > 1 else ():
            before = layout.count((origin + span * turn)[..., None])
            ranks += [before - 1, before]
        distance = layout.distance_at(xp.clip(xp.concatenate(ranks, -1), 0, ranks[1]))
        return _evaluate(a, layout.axis.expanded().position(distance, distance < xp.inf))


def _evaluate(polynomial: poly.Polynomial, position: Array) -> Array:
    """Coefficients are numbers, or (sides, *fits), and positions (sides, *fits, rows)."""
    by_row = [c if isinstance(c, float) else c[..., None] for c in polynomial]
    return poly.evaluate(by_row, position)
