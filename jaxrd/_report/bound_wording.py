"""How the parts of `examine_bound` are described to their reader."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxrd._methods.minimax.free_part import largest_remainder
from jaxrd._methods.smoothness.peak import Peak
from jaxrd._methods.smoothness.rule_of_thumb import EXTRA_DEGREES
from jaxrd._numerics.types import Floats
from jaxrd._report import findings
from jaxrd._report.cutoff_wording import Batch, LocalFit
from jaxrd._report.description import SIDES, Description
from jaxrd._report.fit import Fit
from jaxrd._report.peak_wording import place_of
from jaxrd._report.table import FitTable
from jaxrd._report.text import interval, label, level, listed, number, p_value

CURVATURE_ERRORS = 2  # standard errors on either side of a placebo point's curvature
_LIMITS = (
    "A bend within a bandwidth of the cutoff looks like a {}, and nothing in this report excludes "
    "one. The data can show that M is too small, but never that it is large enough."
)


class Section(NamedTuple):
    heading: str
    words: str
    rows: Sequence[Sequence[str]] = ()  # of a table, after its header


class Trimmed(Batch):
    by_cells: bool = False

    def title(self) -> str:
        return f"{LocalFit.title(self)}, without each side's farthest rows"

    def heading(self, column: str) -> str:
        return "Dropped" if column == "group" else ""

    def notes(self, result: Any) -> list[str]:
        cells = ["Rows are dropped in whole cells, so each count is a least."] * self.by_cells
        return [*super().notes(result), *cells]


class Benchmarked(Batch):
    def title(self) -> str:
        return f"{LocalFit.title(self)}, at the bounds of other outcomes"

    def heading(self, column: str) -> str:
        return "M from" if column == "outcome" else ""

    def notes(self, result: Any) -> list[str]:
        plain = ", without covariates" if self.is_adjusted else ""
        kept = " The treatment's bound is the main fit's." if self.is_fuzzy else ""
        return [
            f"Each row is the fit of {self.names.y} at the M that the rule gives for another "
            f"outcome{plain}. That is a guide only if the two have the same units.{kept}"
        ]


class Examined(Description):
    """`result` is a `BoundReport`."""

    h: Floats  # (sides,), and no wider than the rows reach
    has_one_cutoff: bool
    peaks: Sequence[Sequence[Any]]  # as from `find_peaks`
    near_terms: Sequence[dict[str, Any]] = ()  # under that rule, each column's binding term
    bins: Sequence[dict[str, Any]]  # by side: the fields of `Bins`
    drawn_x: Floats  # (sides, points), nearest first
    drawn_means: Floats  # (bounds, sides, points): at `M`, and at any breakdown value
    drawn_jumps: Floats  # (bounds,)
    is_breakdown_thin: bool
    curvatures: Sequence[dict[str, Any]]

    def title(self) -> str:
        return f"{LocalFit(**vars(self)).title()}: a report on M"

    def notes(self, result: Any) -> list[str]:
        return [_LIMITS.format(self.change)]

    def sections(self, result: Any) -> list[Section]:
        fit, trimming = result.fit, result.trimming
        trimmed = findings.of_trimming(fit, trimming, self.null)
        flag = "Fragile. " if trimmed.verdict == findings.LOOK else ""
        return [
            Section("Meaning", self._meaning(fit)),
            Section("Source", self._source(fit)),
            Section("Trimming", flag + trimmed.words, self._rows(fit, trimming, "group")),
            Section("Least favourable mean", self._least_favourable(result)),
            Section("Breakdown", self._breakdown(result)),
            Section("Curvature at placebo points", self._placebos(fit), self._curvature_rows()),
            self._benchmarks(fit, result.benchmarks),
        ]

    @property
    def change(self) -> str:
        return "kink" if self.method.derivative else "jump"

    @property
    def bounded(self) -> str:
        """What `M` bounds."""
        order = self.method.order
        return ("slope", "curvature")[order] if order < 2 else f"derivative {order + 1}"

    @property
    def drawn_label(self) -> str:
        net = ", net of covariates" if self.is_adjusted else ""
        return f"{self.names.y}{net}{', in units of the effect' if self.is_fuzzy else ''}"

    @property
    def _has_chord(self) -> bool:
        return self.method.order == 1 and self.method.smoothness == "holder"

    def departure(self, M: float) -> float:
        """From a chord one bandwidth long, or if `M` bounds none, from the expansion."""
        remainder = float(largest_remainder(M, self.h.max(), self.method.order))
        return remainder / 4 if self._has_chord else remainder

    def _meaning(self, fit: Fit) -> str:
        assert self.outcome_sd is not None
        gap, sd, h = self.departure(fit.M), self.outcome_sd[0], number(self.h.max())
        h = f"{h} days" if self.has_dates else h
        mean = f"the mean of {self.names.y}{' (net of covariates)' if self.is_adjusted else ''}"
        if self._has_chord:
            words = (
                f"Over any bandwidth ({h}) on one side, {mean} stays within {brief(gap)} of the "
            )
            words += "straight line between its two ends."
        else:
            words = f"One bandwidth ({h}) from the cutoff, {mean} is within {brief(gap)} of its "
            words += f"expansion of degree {self.method.order} there."
        if sd > 0:
            words += f" That is {gap / sd:.2g} standard deviations of {self.names.y}."
        if self.is_fuzzy:
            words += f" For {self.names.treatment} it is {brief(self.departure(fit.M_treatment))}."
        return words

    def _source(self, fit: Fit) -> str:
        if self.method.is_near:
            names = self.names.y, self.names.treatment
            terms = (self._term(*pair) for pair in zip(names, self.near_terms, strict=False))
            return " ".join(
                ['M is from the rule "near", which is not honest for every mean.', *terms]
            )
        places = [self._place(Peak(*peak), fit) for peak in self.peaks]
        polynomial = f"a polynomial of degree {self.method.order + EXTRA_DEGREES} on each side"
        if not self.method.rule_of_thumb:
            words = "M is your choice."
            if places:
                words += f" The rule of thumb, from {polynomial}, would give "
                words += f"{number(self.peaks[0][0])}, which it attains {places[0]}."
            return words
        words = f"M is the rule of thumb: the largest {self.bounded} of {polynomial}."
        for name, bound, place in zip(
            ("It", "The treatment's"), (fit.M, fit.M_treatment), places, strict=False
        ):
            words += f" {name} is attained {place}." if bound else ""
        return words

    def _term(self, name: str | None, term: dict[str, Any]) -> str:
        side, curvature, error = term["side"], term["curvature"], term["std_error"]
        rows = "the rows" if term["share"] == 1 else f"the nearest {term['share']:.0%} of the rows"
        words = (
            f"For {name}, the term that binds is a polynomial of degree {term['degree']} through "
            f"{rows} on the {side}, which reach {term['reach'] / self.h[SIDES.index(side)]:,.1f} "
            f"bandwidths. Its curvature at the cutoff is {brief(curvature)}, with standard error "
            f"{brief(error)}"
        )
        is_noise = abs(curvature) < CURVATURE_ERRORS * error
        return words + (", so the bound reflects noise more than any bend." if is_noise else ".")

    def _place(self, peak: Peak, fit: Fit) -> str:
        score = f" ({self.names.x} = {number(peak.x, float(self.h.max()))})"
        is_plain = self.has_one_cutoff and not self.has_dates
        return place_of(peak, self, fit) + (score if is_plain else "")

    def _least_favourable(self, result: Any) -> str:
        fit, jumps = result.fit, self.drawn_jumps
        words = (
            f"The plot fits the mean within M that takes the estimate farthest towards "
            f"{self.null:g}. Its {self.change} is {fit._show(jumps[0])}, where the estimate is "
            f"{fit._show(fit.estimate)}."
        )
        if len(jumps) > 1:
            words += f" At the breakdown value it is {fit._show(jumps[1])}."
        if self.is_fuzzy:
            y, treatment = self.names.y, self.names.treatment
            words += (
                f" It is drawn for ({y} - estimate × {treatment}) / first stage, plus a "
                f"{self.change} the size of the estimate, which bears the bias of both columns."
            )
        return words

    def _breakdown(self, result: Any) -> str:
        M = result.fit.M

        def reached(bound: float) -> str:
            if bound in (0, math.inf):
                held = "holds {:g} even at M = 0" if bound == 0 else "holds {:g} at no M"
                return held.format(self.null)
            times = f", {brief(bound / M)} times this M" if M else ""
            return f"first holds {self.null:g} at M = {number(bound)}{times}"

        words = f"At the fit's bandwidth, the interval {reached(result.breakdown_at_h)}."
        if self.method.criterion is not None:
            words += f" With the bandwidth chosen afresh, it {reached(result.breakdown)}."
            if result.breakdown and not result.breakdown_at_h:
                words += " They differ because a smaller M chooses a wider window."
            if self.is_breakdown_thin and result.breakdown:
                words += " That value rests on a fit with warnings, as of few rows."
        if self.is_fuzzy:
            words += f" The treatment's bound {'moves in proportion' if M else 'is held'}."
        return words

    def _placebos(self, fit: Fit) -> str:
        if not self.curvatures:
            return "No point one, two or three bandwidths from the cutoff has enough rows near it."
        words = [f"Each is the {self.bounded} of the rows within a bandwidth (h) of the point."]
        columns = ("y", self.names.y, fit.M), ("treatment", self.names.treatment, fit.M_treatment)
        for column, name, bound in columns[: 1 + self.is_fuzzy]:
            points = [point for point in self.curvatures if point["column"] == column]
            beyond = [_bandwidths(point) for point in points if exceeds(point, bound)]
            margin = f"the bound by over {CURVATURE_ERRORS} standard errors"
            found = f"it exceeds {margin} at {listed(beyond)}, so that bound may be too small"
            words.append(f"For {name} {found if beyond else f'none exceeds {margin}'}.")
        if self.method.smoothness == "taylor":
            words.append("The Taylor class does not bound it there, so this is only a guide.")
        return " ".join(words)

    def _curvature_rows(self) -> list[list[str]]:
        points = [point for point in self.curvatures if point["column"] == "y"]
        rows = [
            ["Point", *map(_bandwidths, points)],
            [self.bounded.capitalize(), *(brief(point["curvature"]) for point in points)],
            ["Std. error", *(brief(point["std_error"]) for point in points)],
        ]
        return rows if points else []

    def _benchmarks(self, fit: Fit, table: FitTable | None) -> Section:
        if table is None:
            words = "Pass benchmarks=, outcomes from before treatment in the same units."
            return Section("Benchmarks", words)
        words = findings.of_benchmarks(fit, table, self.null).words
        return Section(
            "Benchmarks",
            f"{table._description.notes(table)[0]} {words}",
            self._rows(fit, table, "outcome"),
        )

    def _rows(self, fit: Fit, table: FitTable, column: str) -> list[list[str]]:
        """The few columns that fit half a page. The p-value is against 0, whatever the null."""
        heading = table._description.heading(column)
        rows = [[heading, "M", "Estimate", f"{level(self.alpha)} interval", "p-value"]]
        scale = fit.std_error or fit.max_bias
        for k, name in enumerate(getattr(table, column)):
            limits = interval(table.ci_lower[k], table.ci_upper[k], scale)
            cells = [number(table.M[k]), number(table.estimate[k], scale), limits]
            cells.append(p_value(table.p_value[k]))
            rows.append([label(name), *(cells if table.status[k] == "ok" else ["-"] * 4)])
        return [row[:-1] for row in rows] if self.null else rows


def brief(value: float) -> str:
    """Three significant digits."""
    return number(float(f"{value:.3g}"))


def exceeds(point: dict[str, Any], bound: float) -> bool:
    return bool(abs(point["curvature"]) - CURVATURE_ERRORS * point["std_error"] > bound)


def _bandwidths(point: dict[str, Any]) -> str:
    return f"{point['bandwidths']:+d}h"
