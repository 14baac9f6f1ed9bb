"""The types of the public functions' arguments, and the records in which they travel."""

import dataclasses
import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self, TypeAlias, TypedDict

from numpy.typing import ArrayLike

from jaxrd._methods.minimax.free_part import Direction
from jaxrd._numerics.types import Floats

if TYPE_CHECKING:
    import jax


class Table(Protocol):
    """A pandas, Polars or Arrow table, a dict of columns, a structured array or a lazy table."""

    def __getitem__(self, name: Any, /) -> Any: ...


# Values for each row, or with `data` the name of a column.
Column: TypeAlias = ArrayLike
Columns: TypeAlias = ArrayLike | Table
Cutoff: TypeAlias = ArrayLike | datetime.date | Sequence[datetime.date]
Span: TypeAlias = ArrayLike | datetime.timedelta | Sequence[datetime.timedelta]

Backend: TypeAlias = Literal["auto", "numpy", "jax"]
Devices: TypeAlias = "int | jax.Device | Sequence[jax.Device] | None"
Treated: TypeAlias = Literal[">=", ">", "<=", "<"]
Smoothness: TypeAlias = Literal["holder", "taylor"]
Criterion: TypeAlias = Literal["mse", "flci", "oci"]
StandardError: TypeAlias = Literal["nn", "ehw", "supplied"] | None
KernelChoice: TypeAlias = (
    Literal["triangular", "uniform", "epanechnikov"] | Callable[[Floats], ArrayLike]
)
Directions: TypeAlias = Direction | Sequence[Direction]


@dataclasses.dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The options of `honest` as the caller gave them, and the one place for their defaults."""

    data: Table | None = None
    cutoff: Cutoff = 0.0
    treated: Treated = ">="
    M: ArrayLike | Mapping[Any, ArrayLike] | None = None
    smoothness: Smoothness = "holder"
    order: int | None = None
    derivative: int = 0
    kernel: KernelChoice | Literal["optimal"] = "triangular"
    h: Span | None = None
    criterion: Criterion = "mse"
    two_bandwidths: bool = False
    donut: Span = 0.0
    se: StandardError = None
    neighbors: int = 3
    alpha: float = 0.05
    beta: float = 0.8
    treatment: Column | None = None
    effect_guess: float | Literal["estimate"] = 0.0
    covariates: Columns | None = None
    weights: Column | None = None
    survey_weights: Column | None = None
    cluster: Columns | None = None
    sigma2: Columns | None = None
    small_sample: bool = False
    backend: Backend = "auto"

    @classmethod
    def among(cls, arguments: Mapping[str, Any], *, but: str = "") -> Self:
        """The options among a function's `locals()`, `but` for one that means something else."""
        names = {field.name for field in dataclasses.fields(cls)} - {but}
        return cls(**{name: value for name, value in arguments.items() if name in names})


# The same options as types of `**keywords`, for editors and type checkers. A test holds them equal.


class _CommonKeywords(TypedDict, total=False):
    data: Table | None
    smoothness: Smoothness
    criterion: Criterion
    se: StandardError
    neighbors: int
    alpha: float
    beta: float
    weights: Column | None
    survey_weights: Column | None
    cluster: Columns | None
    sigma2: Columns | None
    small_sample: bool
    backend: Backend


class BoundaryKeywords(_CommonKeywords, total=False):
    treatment: Column | None
    covariates: Columns | None


class PointKeywords(_CommonKeywords, total=False):
    order: int | None
    kernel: KernelChoice | Literal["optimal"]


class _JumpKeywords(PointKeywords, total=False):
    donut: Span
    treatment: Column | None
    effect_guess: float | Literal["estimate"]
    derivative: int
    covariates: Columns | None


class CutoffKeywords(_JumpKeywords, total=False):
    cutoff: Cutoff
    treated: Treated


class BatchKeywords(_JumpKeywords, total=False):
    cutoff: Cutoff | Mapping[Any, Cutoff]
    treated: Treated | ArrayLike | Mapping[Any, Treated]
    h: Span | Mapping[Any, Span] | None
    two_bandwidths: bool


class SearchKeywords(CutoffKeywords, total=False):
    h: Span | None
    two_bandwidths: bool


class ConditionalKeywords(BoundaryKeywords, total=False):
    cutoff: Cutoff
    treated: Treated


@dataclasses.dataclass(frozen=True, kw_only=True)
class RegionOptions(FitOptions):
    """With the options of designs that may have several scores, and a column for `treated`."""

    treated: Treated | Column = ">="  # type: ignore[assignment]
    direction: Directions = "increasing"
    norm: float = 1
    scale: ArrayLike | None = None


class RegionKeywords(TypedDict, total=False):
    data: Table | None
    cutoff: Cutoff
    treated: Treated | Column
    direction: Directions
    norm: float
    scale: ArrayLike | None
    se: StandardError
    neighbors: int
    weights: Column | None
    survey_weights: Column | None
    cluster: Columns | None
    sigma2: Columns | None
    backend: Backend
