"""Results that are a few numbers: `AdaptiveBound`, `EfficiencyBound` and `SnoopingCV`."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxrd._methods.supremum.snooping import Snooped
from jaxrd._numerics.types import Floats
from jaxrd._report import text
from jaxrd._report.description import Description, Lines, dropped_line
from jaxrd._report.stored import Described

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class AdaptiveBound(Described):
    """A one-sided confidence limit that adapts to the slope of a monotone regression function.

    Attributes:
        bound: The limit.
        side: `"lower"` if the effect is at least `bound`, `"upper"` if it is at most `bound`.
        C: The Lipschitz constant up to which the limit is honest.
        C_grid: The constants that it is tuned to. It is the tightest of one limit for each.
        tau: The level of each of those limits, at which together they have level `alpha`.
        length_ratio: Its worst expected distance from the effect over that of the best limit for a
            known constant, at the least favourable constant in `C_range`.
        n_dropped: The rows left out for a missing value.
    """

    __module__ = "jaxrd"

    bound: float
    side: str
    C: float
    C_grid: NDArray[np.float64]
    tau: float
    length_ratio: float
    n_dropped: int
    _description: Description


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class EfficiencyBound(Described):
    """The efficiency of the minimax intervals when the regression function is a polynomial.

    Attributes:
        flci: The least expected length of any honest confidence set there, over the length of the
            optimal two-sided interval.
        oci: The least `beta` quantile of excess length of any honest one-sided interval there,
            over that of the minimax one.
        M: The smoothness bound.
        n_dropped: The rows left out for a missing value.
    """

    __module__ = "jaxrd"

    flci: float
    oci: float
    M: float
    n_dropped: int
    _description: Description


class Shares(Description):
    beta: float

    def title(self) -> str:
        return f"Efficiency for the effect on {self.names.y} {self.place}"

    def lines(self, result: Any) -> Lines:
        level = text.level(self.alpha)
        return [
            (f"Two-sided {level} interval", f"{result.flci:.1%} efficient in expected length"),
            (
                f"One-sided {level} interval",
                f"{result.oci:.1%} efficient at quantile {self.beta:g}",
            ),
            *dropped_line(result.n_dropped),
        ]

    def notes(self, result: Any) -> list[str]:
        return [
            f"No honest confidence set is on average more than {1 - result.flci:.1%} shorter than "
            "the optimal two-sided interval, even if the mean is a polynomial of degree "
            f"{self.method.order} on each side.",
            f"M = {result.M:.4g} (Taylor class). {self.bound_source()}",
        ]


_MOST_ENTRIES_SHOWN = 20


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SnoopingCV(Described):
    """Critical values adjusted for bandwidth snooping.

    Each field is a float, or an array of the broadcast shape of `ratio` and `alpha`.

    Attributes:
        value: The critical value, which replaces the normal quantile.
        mc_error: The Monte Carlo standard error of `value`; 0 where it is exact.
        naive_coverage: The probability that the unadjusted interval covers at every bandwidth.
    """

    __module__ = "jaxrd"

    value: float | NDArray[np.float64]
    mc_error: float | NDArray[np.float64]
    naive_coverage: float | NDArray[np.float64]
    _description: Description

    def to_frame(self) -> "DataFrame":
        """A pandas table with a row for each entry, and its `ratio` and `alpha`."""
        asked = self._description
        fields = {name: np.ravel(getattr(self, name)) for name in Snooped._fields}
        if isinstance(asked, Snooping):
            fields = {"ratio": asked.ratios, "alpha": asked.alphas} | fields
        return text.optional_module("pandas", "pandas").DataFrame(fields)


class Snooping(Description):
    ratios: Floats  # this and the next: one for each entry
    alphas: Floats
    tails: int

    def title(self) -> str:
        sided = "Two-sided" if self.tails == 2 else "One-sided"
        return f"{sided} critical values for bandwidth snooping, ± Monte Carlo error"

    def lines(self, result: Any) -> Lines:
        fields = self.ratios, self.alphas, result.value, result.mc_error, result.naive_coverage
        shown = (np.ravel(values)[:_MOST_ENTRIES_SHOWN] for values in fields)
        return [
            (f"Ratio {r:g}, alpha {a:g}", f"{v:.3f} ± {error:.3f}; unadjusted coverage {naive:.3f}")
            for r, a, v, error, naive in zip(*shown, strict=True)
        ]

    def notes(self, result: Any) -> list[str]:
        hidden = self.ratios.size - _MOST_ENTRIES_SHOWN
        return [f"{hidden:,} more entries are in the fields."] if hidden > 0 else []
