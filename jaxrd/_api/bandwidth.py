"""`bandwidth`: the Imbens-Kalyanaraman selector and those that its paper compares it with."""

from typing import Literal

from jaxrd._data.entry import public
from jaxrd._data.keywords import (
    Backend,
    Column,
    Columns,
    Cutoff,
    FitOptions,
    KernelChoice,
    Span,
    Table,
    Treated,
)
from jaxrd._designs.cutoff.selector import select_bandwidth
from jaxrd._report.bandwidth_result import Bandwidth


@public
def bandwidth(
    y: Column,
    x: Column,
    *,
    data: Table | None = None,
    cutoff: Cutoff = 0.0,
    treated: Treated = ">=",
    method: Literal["ik", "ik2010", "ik_unregularized", "dm", "cv"] = "ik",
    kernel: KernelChoice = "triangular",
    treatment: Column | None = None,
    covariates: Columns | None = None,
    h: Span | None = None,
    share: float = 0.5,
    backend: Backend = "auto",
) -> Bandwidth:
    """A data-driven bandwidth for the local linear estimate of the jump at a cutoff.

    The plug-in methods estimate the minimiser of the asymptotic mean squared error,
    `C_K ((σ²₋ + σ²₊) / (n f ((m''₊ - m''₋)² + r₋ + r₊)))^(1/5)` (Imbens and Kalyanaraman 2010,
    equation 4.16). `honest` needs none of this: it chooses its own bandwidth from `M`.

    Args:
        y, x, data, cutoff, treated, backend: As in `honest`.
        method: `"ik"` (as published in 2012), `"ik2010"` (the working paper, whose regularisation
            terms `r` are a third as large), `"ik_unregularized"`, `"dm"` (DesJardins and McCall:
            `m''₊² + m''₋²` in the denominator) or `"cv"` (Ludwig and Miller's cross-validation).
        kernel: `"triangular"`, `"uniform"`, `"epanechnikov"`, or a function of `u` on [0, 1].
        treatment: The treatment received, which makes the design fuzzy (section 5.1).
        covariates: Columns to partial out first (section 5.2). Labels become indicators.
        h: For `"cv"`, up to 1,000 bandwidths to choose among. `None` searches from the
            narrowest possible one to the distance of the farthest row.
        share: For `"cv"`, the share of each side's rows, nearest first, that is predicted.

    Raises:
        InputError: If the data do not define the bandwidth, or an option cannot be used.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("lee", 2000, seed=1)
    >>> round(jaxrd.bandwidth(sample.y, sample.x).h, 2)
    0.57
    """
    chosen = FitOptions.among(locals(), but="h")
    return select_bandwidth(y, x, chosen, method, h, share)
