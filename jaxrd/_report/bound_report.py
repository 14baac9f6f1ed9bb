"""`BoundReport`: the case for a bound `M`, as a summary, a figure and a web page."""

import dataclasses
import html
import textwrap
from typing import TYPE_CHECKING, Any, cast

from jaxrd._methods.smoothness.peak import Peak
from jaxrd._report import bound_plots, findings, plots, text, web_page
from jaxrd._report.bound_wording import Examined
from jaxrd._report.description import SIDES
from jaxrd._report.fit import Fit
from jaxrd._report.stored import Described
from jaxrd._report.table import FitTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Two columns of small print, so that the report fills one sheet of paper.
_STYLE = """
article { columns: 2 26em; column-gap: 2em } section { break-inside: avoid }
section p { margin: 0 0 .6em } section table { margin: 0 0 .8em; font-size: .9em }
img { display: block; margin: 0 auto 1em } th, td { padding: 0 .4em }
@page { margin: 14mm }
@media print { body { font-size: 8pt; line-height: 1.3; margin: 0; padding: 0; max-width: none }
  img { width: 88% } }
"""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BoundReport(Described):
    """A fit, and what the data say for and against its bound `M`. Immutable and picklable.

    Attributes:
        fit: The fit that `honest` gives.
        trimming: The fit again, without each side's 1, 2 and 3 farthest rows, and then 1, 2, 5 and
            10% of them. `group` says which.
        benchmarks: The fit again, at the `M` that the rule gives for each benchmark, which
            `outcome` names. `None` if none was given.
        breakdown: The smallest `M` whose interval holds the null, as in `sensitivity`.
        breakdown_at_h: The same with the fit's own bandwidth and weights.
    """

    __module__ = "jaxrd"

    fit: Fit
    trimming: FitTable
    benchmarks: FitTable | None
    breakdown: float
    breakdown_at_h: float
    _description: Examined

    def summary(self) -> str:
        """The report in words, as `print` shows it."""
        blocks = text.aligned(self.fit._headline())
        for heading, words, rows in self._description.sections(self):
            blocks.append(textwrap.fill(f"{heading}. {words}", text.WIDTH))
            blocks += [text.grid(rows)] if rows else []
        return text.page(self._description.title(), blocks, self._notes())

    def _repr_html_(self) -> str:
        return f"<div><p><b>{html.escape(self._description.title())}</b></p>{self._html()}</div>"

    def _to_issue(self) -> list[str]:
        return self.fit._to_issue()

    def to_dict(self) -> dict[str, Any]:
        """The fields, each part's `to_dict()`, and the other numbers that the summary gives.

        Those are `departure` (what `M` allows over a bandwidth), `peak` (of the rule of thumb),
        `is_fragile` (under trimming), `least_favourable_jumps` (at `M`, and at any breakdown value)
        and `curvatures`.
        """
        facts, benchmarks = self._description, self.benchmarks
        peak = Peak(*facts.peaks[0]) if facts.peaks else None
        verdict = findings.of_trimming(self.fit, self.trimming, facts.null).verdict
        return super().to_dict() | {
            "fit": self.fit.to_dict(),
            "trimming": self.trimming.to_dict(),
            "benchmarks": None if benchmarks is None else benchmarks.to_dict(),
            "departure": text.json_ready(facts.departure(self.fit.M)),
            "peak": peak and {"M": peak.bound, "side": SIDES[peak.side], "x": peak.x},
            "is_fragile": verdict == findings.LOOK,
            "least_favourable_jumps": text.json_ready(facts.drawn_jumps),
            "curvatures": [{k: text.json_ready(v) for k, v in c.items()} for c in facts.curvatures],
        }

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the least favourable mean over the bin means, at `M` and at `breakdown_at_h`.

        Below it go the curvature at placebo points, and the intervals of `trimming` and
        `benchmarks` over that of the fit. With `ax`, only the mean is drawn. Returns the Figure.
        """
        if ax is not None:
            bound_plots.draw_least_favourable(ax, self, self._description)
            return cast("Figure", ax.figure.figure)
        self._draw(figure := plots.new_figure(*bound_plots.SIZE))
        return figure

    def to_html(self) -> str:
        """The figure and the summary as one web page, which prints on one sheet.

        It loads nothing and runs no script, and it is ASCII.
        """
        image = web_page.image(self._draw, bound_plots.SIZE, "the least favourable mean")
        body = f"{image}<article>{self._html()}</article>"
        return web_page.document(self._description.title(), body, _STYLE)

    def _draw(self, figure: "Figure") -> None:
        bound_plots.draw_report(figure, self, self._description)

    def _notes(self) -> list[str]:
        warnings = (f"Warning: {words}" for _, words in self.fit._description.all_notices)
        return [*self._description.notes(self), *warnings]

    def _html(self) -> str:
        parts = [f"<table>{text.html_rows(self.fit._headline())}</table>"]
        for heading, words, rows in self._description.sections(self):
            table = f"<div><table>{text.html_grid(rows)}</table></div>" if rows else ""
            parts.append(f"<p><b>{heading}.</b> {html.escape(words)}</p>{table}")
        parts += [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        return "".join(f"<section>{part}</section>" for part in parts)
