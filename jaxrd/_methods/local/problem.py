"""One local polynomial problem: its rows, its numeric settings and its structure."""

import dataclasses
import enum
import itertools
from collections.abc import Callable
from typing import NamedTuple

from jaxrd._numerics import polynomial as poly
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.backend import backend_of
from jaxrd._numerics.line_sums import Runs
from jaxrd._numerics.running_sums import Axis
from jaxrd._numerics.types import Array, Static, Tree, tree_map

ORDERS = tuple(range(6))
NEAREST = max(ORDERS) + 4  # distinct values: enough for the rule of thumb at the highest order
_NOT_BY_ROW = ("nearest", "reach", "labels", "runs")


@dataclasses.dataclass(frozen=True)
class LabelCounts(Static):
    """Upper bounds on the codes in a `Sample`, which fix the shapes of sums by label."""

    clusters: tuple[int, ...] = ()  # by way
    levels: int = 0  # of the absorbed label


class Sample(NamedTuple):
    """Rows folded at the cutoff. Arrays end in (sides, rows), nearest row first.

    Several fits have an axis after that of the sides, here and in every formula. Its length is 1 in
    an array that they share.

    A discontinuity has two sides, left and right. The mean at a point has one, along which
    `distance` is signed. Padding has an infinite distance and finite values elsewhere.
    """

    distance: Array
    outcome: Array
    nearest: Array  # (sides, k): how far away the nearest distinct values are; inf if too few
    reach: Array  # (sides,): how far away the farthest row is
    treatment: Array | None = None
    weight: Array | None = None
    sigma2: Array | None = None  # (columns, columns, sides, rows)
    cluster: Array | None = None  # (ways, sides, rows): one way, or two and their intersection
    covariates: Array | None = None  # (covariates, sides, rows)
    absorbed: Array | None = None  # the codes of a label covariate that has no indicators
    ties: Array | None = None  # the number of each row's distinct distance; None if none repeats
    labels: LabelCounts | None = None
    # With these, the rows are not folded: `distance` is the sorted score, as (1, 1, rows).
    runs: Runs | None = None
    # With these, each row is a cell of rows. They are its sums, by factor, and the rest its means.
    totals: dict[str, Array] | None = None

    def fit_axes(self) -> "Sample":
        """In place of each array, its axis of fits."""
        return tree_map(lambda _: -2, self)._replace(reach=-1)  # type: ignore[arg-type]

    @property
    def columns(self) -> Array:
        """The outcome and, in a fuzzy design, the treatment: (columns, sides, rows)."""
        if self.treatment is None:
            return self.outcome[None]
        xp = backend_of(self.outcome)
        return xp.stack(xp.broadcast_arrays(self.outcome, self.treatment))

    @property
    def weight_or_ones(self) -> Array:
        ones = backend_of(self.distance).ones_like
        return ones(self.distance) if self.weight is None else self.weight

    @property
    def has_covariates(self) -> bool:
        return self.covariates is not None or self.absorbed is not None

    @property
    def ways(self) -> list[tuple[Array, int]]:
        """Each way of clustering: its codes (sides, rows), and a bound on their number."""
        if self.cluster is None or self.labels is None:
            return []
        return list(zip(self.cluster, self.labels.clusters, strict=True))

    @property
    def searched_ways(self) -> list[tuple[Array, int]]:
        """The bandwidth search leaves out the intersection of two ways, which changes little."""
        return self.ways[:2]

    @property
    def searched_clusters(self) -> int:
        return 0 if self.labels is None else sum(self.labels.clusters[:2])

    @property
    def is_point(self) -> bool:
        return len(self.reach) == 1

    @property
    def axis(self) -> Axis:
        """The pilot and the search share one table of sums, so they must share this too."""
        return Axis(self.nearest[..., 0], self.reach.max(0))

    def sizes(self, method: "Method") -> Array:
        """How many observations each row is the mean of."""
        return (
            self._replace(weight=None).weight_or_ones if method.is_survey else self.weight_or_ones
        )

    def centre(self, values: Array) -> tuple[Array, Array]:
        """`values` less their value in each side's nearest row, and that value.

        A large offset then costs no digits, and a constant becomes exactly 0.
        """
        row = abs(self.distance[0]).argmin() if self.is_point else 0
        level = values[..., row]
        return values - level[..., None], level

    def rows(self, places: slice) -> "Sample":
        """Only those rows of each side. A line keeps them all."""
        if self.runs is not None:
            return self
        fields = self._asdict().items()
        by_row = {k: v for k, v in fields if v is not None and k not in _NOT_BY_ROW}
        return self._replace(**tree_map(lambda values: values[..., places], by_row))


class Settings(NamedTuple):
    """Numbers that may change without compiling again. `M`, `h` and the guess end in any fits."""

    M: Array  # (columns,); NaN where the rule of thumb must supply it
    h: Array  # (sides,); unused when it is searched for
    sign: Array  # (sides,): with which each side's level, or slope in the distance, counts
    alpha: Array
    beta: Array
    effect_guess: Array

    @property
    def signs(self) -> Array:
        """`sign`, with an axis for any fits."""
        return self.sign.reshape(-1, *[1] * (self.h.ndim - 1))


class Method(NamedTuple):
    """Structure, which is static under `jit`."""

    order: int = 1
    smoothness: str = "holder"
    criterion: str | None = "mse"  # None: the bandwidth is given
    two_bandwidths: bool = False
    optimal: bool = False  # minimax weights in place of a kernel's
    rule_of_thumb: bool = False
    se: str = "nn"
    neighbors: int = 3
    derivative: int = 0  # 1 for a change of slope
    is_survey: bool = False  # whether the weights say nothing of a row's variance
    small_sample: bool = False
    merges_rows: bool = False  # in the search at a point
    rule: str = "global"  # which rule of thumb, if there is one: "global" or "near"

    @property
    def is_global_rule(self) -> bool:
        """Whether `M` comes from the default rule."""
        return self.rule_of_thumb and self.rule == "global"

    @property
    def is_near(self) -> bool:
        """Whether `M` comes from the rule `M="near"`."""
        return self.rule_of_thumb and self.rule == "near"

    @property
    def corrects(self) -> bool:
        """Whether the interval allows for a small sample. Known variances need no correction."""
        return self.small_sample and self.se != "supplied"


class Status(enum.IntEnum):
    """Why a fit failed. A formula cannot raise under `jit`, so it returns one of these."""

    OK = 0
    TOO_FEW_VALUES = enum.auto()
    NOT_CONVERGED = enum.auto()
    ILL_CONDITIONED = enum.auto()
    COVARIATE_IS_TREATMENT = enum.auto()
    NO_FIRST_STAGE = enum.auto()
    ONE_CLUSTER = enum.auto()
    OVERFLOW = enum.auto()
    IMPRECISE = enum.auto()  # the sums have lost too many digits, so the rows must serve


def contrast(effect: Array, columns: int) -> Array:
    """The coefficients that turn the columns into `outcome - effect * treatment`."""
    xp = backend_of(effect)
    return xp.stack([xp.ones_like(effect), -effect][:columns])


def quadratic_form(matrix: Array, vector: Array) -> Array:
    """`vector' matrix vector` over the leading axes of a covariance, and never negative."""
    pairs = itertools.product(range(len(vector)), repeat=2)
    total = poly.total(vector[a] * vector[b] * matrix[a, b] for a, b in pairs)
    return backend_of(total).maximum(total, 0)


def largest_variance(candidates: Array, mix: Array) -> Array:
    """The variance of a mix of the columns: the largest that any of (columns, columns, k) gives."""
    return quadratic_form(candidates, mix[..., None]).max(-1)


class Cells(NamedTuple):
    """One entry for each distinct distance, nearest first: (sides, cells). Padding has no rows."""

    distance: Array  # infinite for padding
    rows: Array
    mean: Array  # less `level`
    squares: Array  # of the rows about their cell's mean
    level: Array  # (sides,)


def merge_ties(sample: Sample, mix: Array, size: int) -> Cells:
    """The cells of `mix @ sample.columns`."""
    xp = backend_of(sample.distance)
    ties = sample.ties
    assert ties is not None
    values, level = sample.centre((mix[:, None, None] * sample.columns).sum(0))

    present = sample.distance < xp.inf
    terms = xp.stack([present.astype(values.dtype), xp.where(present, values, 0)])
    count, total = xp.segment_sum(terms, ties, size)
    mean = safe_divide(total, count)
    gaps = xp.where(present, values - xp.take_rows(mean, xp.minimum(ties, size - 1)), 0)
    squares = xp.segment_sum(gaps * gaps, ties, size)
    return Cells(xp.distinct(sample.distance, ties, size), count, mean, squares, level)


def pick_fits(tree: Tree, fits: Array, axes: Tree | None = None) -> Tree:
    """Some `fits` of arrays whose axis of fits is the last, or as in `axes`."""

    def pick(values: Array, axis: int = -1) -> Array:
        return values.take(fits, axis) if values.shape[axis] > 1 else values

    return tree_map(pick, tree) if axes is None else tree_map(pick, tree, axes)


def each_fit(function: Callable[..., Tree], sample: Sample, *by_fit: object) -> Tree:
    """`function(sample, *by_fit)`, for a formula that takes one fit at a time.

    Its results, like the arrays of `by_fit`, end in the axis of fits if there is one.
    """
    if sample.reach.ndim == 1:
        return function(sample, *by_fit)
    axes = (sample.fit_axes(), *tree_map(lambda _: -1, by_fit))
    return backend_of(sample.distance).over_fits(function, (sample, *by_fit), axes)
