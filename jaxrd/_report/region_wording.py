"""How the designs with their own weights are described: boundaries, slopes and regressions."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

from jaxrd._data.region import listed_names
from jaxrd._numerics.types import Floats
from jaxrd._report import text, verdicts
from jaxrd._report.cutoff_wording import explain_band, explain_breakdown
from jaxrd._report.description import (
    CLASSES,
    CRITERIA,
    GROUPS,
    ROWS_USED,
    SIDES,
    Description,
    Lines,
    adjustments,
    dropped_line,
)
from jaxrd._report.text import counted, level, number


class BoundaryPoints(Description):
    """From `honest_boundary`, or from `honest_conditional` if a rule decides who is treated."""

    scores: Sequence[str]
    scale: Floats
    M: float
    M_treatment: float = math.nan
    warns_once = True

    def title(self) -> str:
        effects, where = f"effects {self._of}on {self.names.y}", self.heading("cutoff")
        if self.treated:
            design = "Fuzzy" if self.is_fuzzy else "Sharp"
            return f"{design} regression discontinuity: {effects}, by {where}"
        return f"{self._design}: {effects} at points of {where}"

    @property
    def _of(self) -> str:
        return f"of {self.names.treatment} " if self.is_fuzzy else ""

    @property
    def _design(self) -> str:
        return "Fuzzy boundary discontinuity" if self.is_fuzzy else "Boundary discontinuity"

    def heading(self, column: str) -> str:
        return listed_names(self.scores[bool(self.treated) :]) if column == "cutoff" else ""

    def term(self) -> str:
        return f"Effect {self._of}on {self.names.y}"

    def _choices(self) -> Lines:
        fit = "optimal weights" if self.method.optimal else "local linear, radial triangular kernel"
        scaled = zip(self.scale, self.scores, strict=True)
        return [
            *([("Assigned" if self.is_fuzzy else "Treated", self.rule)] if self.treated else []),
            ("Scores", ", ".join(name if s == 1 else f"{s:.6g} × {name}" for s, name in scaled)),
            ("Fit", f"{', '.join([fit, *adjustments(self)])} ({CRITERIA[self.method.criterion]})"),
            ("Variance", str(self.variance())),
            *self.reading,
        ]

    def lines(self, result: Any) -> Lines:
        return self._choices() + dropped_line(result.n_dropped[0])

    def _bound(self) -> str:
        smoothness, mean = self.method.smoothness, f"each group's mean of {self.names.y}"
        mean += " (net of covariates)" if self.is_adjusted else ""
        meaning = f"the second derivative of {mean} is at most M in every direction of the scores"
        if smoothness == "taylor":
            meaning = (
                f"at a distance d from a point, {mean} is within M d² / 2 of its tangent there"
            )
        words = [f"M = {number(self.M)} ({CLASSES[smoothness]} class): {meaning}."]
        if self.is_fuzzy:
            words.append(
                f"The same bound for {self.names.treatment} is {number(self.M_treatment)}."
            )
        words.append(self.bound_source())
        if self.method.optimal:
            words.append("A bandwidth is the distance to a group's farthest row with weight.")
        return " ".join(words)

    def notes(self, result: Any) -> list[str]:
        return [self._bound(), *explain_band(self, result.band_critical_value, "all points")]

    def concern(self, kind: str, count: int, fits: int) -> str:
        words = super().concern(kind, count, fits)
        if kind in ("weak", "selection", "unbounded") and self.varies == "point":
            words += " For a Fit, call honest_boundary with one point and average=True."
        elif kind in verdicts.WANT_ROWS and self.method.optimal:
            words += " To set h, pass kernel='triangular'."
        return f"At {count:,} of {fits:,} points: {words}" if fits > 1 else words

    def warn_of_far_points(self, group: str, first: Hashable, count: int) -> None:
        lie = f"and {count - 1:,} more lie" if count > 1 else "lies"
        self.warn(
            "far_point",
            f"The point {text.label(first)} {lie} far from the {group} rows, so the effect there "
            "is an extrapolation that rests on M. Check that at lists points where the groups "
            "meet, in the order and the units of the columns.",
        )


class BoundaryMean(BoundaryPoints):
    points: int

    def title(self) -> str:
        over = counted(self.points, "point")
        return f"{self._design}: mean effect {self._of}on {self.names.y} over {over}"

    def term(self) -> str:
        return "Mean effect"

    def lines(self, result: Any) -> Lines:
        widths = f"{number(result.h_left)} untreated, {number(result.h_right)} treated"
        rows = f"{result.n_left:,} untreated and {result.n_right:,} treated"
        return [*self._choices(), ("Bandwidth", widths), (ROWS_USED, rows)]

    def notes(self, result: Any) -> list[str]:
        by_compliers = "Each point counts in the mean by its share of compliers."
        return [self._bound(), *([by_compliers] if self.is_fuzzy and self.points > 1 else [])]


class BoundedSlope(Description):
    """From `monotone`."""

    C: float
    scores: Sequence[str]
    scale: Floats
    direction: Sequence[str | None]
    norm: float
    rows: tuple[int, int]  # the treated, and all
    offset: float = 0.0
    remedy: str | None = "Check that C is not too large."

    def title(self) -> str:
        subject = f"effect on {self.names.y} {self.place}"
        return f"Regression discontinuity with a bounded slope: {subject}"

    def _choices(self) -> Lines:
        treated = self.rule if self.treated else "{:,} of {:,} rows, as marked".format(*self.rows)
        pairs = zip(self.direction, self.scores, strict=True)
        shape = ", ".join(f"{direction} in {name}" for direction, name in pairs if direction)
        lines = [("Treated", treated), ("Shape", shape or "not monotone")]
        return [*lines, ("Variance", str(self.variance())), *self.reading]

    def lines(self, result: Any) -> Lines:
        left, right = SIDES if self.treated else GROUPS
        widths = f"{result.h_left:.4g} {left}, {result.h_right:.4g} {right}"
        rows = f"{result.n_left:,} {left} and {result.n_right:,} {right}"
        return [
            *self._choices(),
            ("Bandwidth", f"{widths} ({CRITERIA[self.method.criterion]})"),
            (ROWS_USED, f"{rows} ({result.effective_n:,.0f} effective)"),
            ("Offset", f"{self.offset:.4g}, included in the estimate"),
        ]

    def notes(self, result: Any) -> list[str]:
        mean = f"the mean of {self.names.y}"
        if math.isinf(self.C):
            return [
                f"C is infinite: the limit is honest however steep {mean} is, if it is monotone."
            ]
        norm = "∞" if math.isinf(self.norm) else f"{self.norm:g}"
        change = f"C times the ℓ{norm} norm of the change in {self.names.x}"
        if len(self.scale) == 1:
            change = f"{self.C * self.scale[0]:.4g} per {self.unit}"
        elif (self.scale != 1).any():
            change += f", scaled by ({', '.join(f'{value:.4g}' for value in self.scale)})"
        return [
            f"C = {self.C:.4g}: with or without treatment, {mean} changes by at most {change}. "
            "C is your choice: the data cannot confirm it, so report a range of values."
        ]


class SlopeRefits(BoundedSlope):
    """From `sensitivity` with `C`."""

    symbol = "C"
    warns_once = True

    def title(self) -> str:
        return f"{super().title()}, by C"

    def lines(self, result: Any) -> Lines:
        bandwidth = ("Bandwidth", CRITERIA[self.method.criterion])
        return [*self._choices(), bandwidth, *dropped_line(result.n_dropped[0])]

    def notes(self, result: Any) -> list[str]:
        bound = f"C bounds the slope of the mean of {self.names.y}, with or without treatment."
        return [bound, explain_breakdown(self, result.breakdown)]

    def concern(self, kind: str, count: int, fits: int) -> str:
        return f"In {count:,} of {fits:,} rows: {super().concern(kind, count, fits)}"


class AdaptiveLimit(BoundedSlope):
    std_error: float
    adapts: bool  # whether the limit stays finite as C grows

    def title(self) -> str:
        return f"Adaptive limit for the effect on {self.names.y} {self.place}"

    def blocks(self, result: Any) -> list[Lines]:
        limit = number(result.bound, self.std_error)
        results = [
            (f"Honest {level(self.alpha)} {result.side} limit", limit),
            ("Tuned to C", ", ".join(f"{value:.3g}" for value in result.C_grid)),
            ("Level of each limit", number(result.tau)),
            ("Length ratio", f"{result.length_ratio:.3f} of the best for a known C, at worst"),
        ]
        return [results, self._choices() + dropped_line(result.n_dropped)]

    def notes(self, result: Any) -> list[str]:
        loosens = f"In this design the {result.side} limit loosens without end as C grows."
        return super().notes(result) + ([] if self.adapts else [loosens])


class BoundedControls(Description):
    """From `honest_regression`, whose regressor `names.x` names."""

    controls: tuple[int, int]  # the doubtful, and the free
    rows: int
    is_saturated: bool
    remedy: str | None = "Check that bound is not too large."

    def title(self) -> str:
        return f"Honest regression: coefficient on {self.names.x} in the mean of {self.names.y}"

    def variance(self) -> str | None:
        if self.method.se == "supplied":
            return super().variance()
        source = "HC2 residuals"
        if self.is_saturated:
            source += " without the doubtful controls (errs on the high side)"
        return f"{super().variance()}, from {source}" if self.cluster_ways else source

    def lines(self, result: Any) -> Lines:
        return [
            ("Controls", "{} doubtful, {} free, and an intercept".format(*self.controls)),
            ("Fit", f"ridge penalty that {CRITERIA[self.method.criterion]}"),
            ("Variance", str(self.variance())),
            (ROWS_USED, f"{self.rows:,}"),
            *self.reading,
        ]

    def notes(self, result: Any) -> list[str]:
        return [
            "The coefficients on the doubtful controls have Euclidean norm at most "
            f"{result.M:.4g}. The bound is your choice: the data cannot confirm it, so report a "
            "range of values."
        ]
