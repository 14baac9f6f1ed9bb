"""`efficiency_bound`: the most that adapting to a smooth function could gain."""

import math
from typing import Literal

import numpy as np

from jaxrd._data import options
from jaxrd._data.entry import public
from jaxrd._data.keywords import Backend, Column, Cutoff, FitOptions, Span, Table, Treated
from jaxrd._data.specification import read_specification
from jaxrd._data.study import read_study
from jaxrd._engine.choice import choose_runner
from jaxrd._engine.one_sample import fold_one
from jaxrd._engine.single_fit import single_job
from jaxrd._errors import InputError, warn
from jaxrd._methods.bandwidth.tuning import tune
from jaxrd._methods.local.problem import Settings
from jaxrd._methods.minimax.efficiency import taylor_efficiency
from jaxrd._methods.minimax.remainders import TAYLOR_ORDERS
from jaxrd._methods.smoothness.rule_of_thumb import EXTRA_DEGREES
from jaxrd._report import text, wording
from jaxrd._report.efficiency_shares import EfficiencyBound
from jaxrd._report.record import Page, dropped_line
from jaxrd._report.verdicts import unsolved

_NO_NOISE = (
    "The outcome is constant, or fitted exactly, on a side of the cutoff, so the bounds are those "
    "for data with no noise there. Check the outcome, or pass positive variances as sigma2."
)

_SECONDS_A_ROW = 2e-5


@public
def efficiency_bound(
    y: Column,
    x: Column,
    *,
    M: float | None,
    data: Table | None = None,
    cutoff: Cutoff = 0.0,
    treated: Treated = ">=",
    smoothness: Literal["taylor"] = "taylor",
    order: int = 1,
    donut: Span = 0.0,
    alpha: float = 0.05,
    beta: float = 0.8,
    weights: Column | None = None,
    sigma2: Column | None = None,
    backend: Backend = "auto",
) -> EfficiencyBound:
    """How much shorter than the optimal intervals any honest interval could be, at best.

    An interval that stays honest over the class may try to be short when the regression function
    is smoother, say by estimating `M`. Even at a polynomial, its length is at least these shares
    of the minimax intervals' (Armstrong and Kolesár 2018a, equations 28 and 30).

    Args:
        y, x, data, cutoff, treated, donut, weights, backend: As in `honest`. The outcome enters
            only through the pilot variances and the rule of thumb.
        M: The bound on derivative `order + 1`, or `None` for the rule of thumb.
        smoothness: Only `"taylor"`, the class whose optimal intervals are known.
        order: The degree of the Taylor expansion, 0 to 2.
        alpha: One minus the confidence level.
        beta: The quantile of excess length at which one-sided intervals are compared.
        sigma2: Each row's known variance, in place of the pilot's.

    Raises:
        InputError: If the data or an option cannot be used.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("quadratic", 5000, seed=1)
    >>> bound = jaxrd.efficiency_bound(sample.y, sample.x, M=8)
    >>> round(bound.flci, 2), round(bound.oci, 2)
    (0.96, 0.97)
    """
    if not isinstance(smoothness, str) or smoothness != "taylor":
        raise options.refuse("smoothness", smoothness, "'taylor', the only class with these bounds")
    order = options.integer("order", order, 0, max(TAYLOR_ORDERS))
    # With a bandwidth given, tuning stops at the pilot variances and the rule of thumb.
    chosen = FitOptions(
        data=data,
        cutoff=cutoff,
        treated=treated,
        M=M,
        smoothness="taylor",
        order=order,
        h=1,
        criterion="oci",
        donut=donut,
        alpha=alpha,
        beta=beta,
        weights=weights,
        sigma2=sigma2,
    )
    specification, study = read_specification(chosen), read_study(y, x, chosen)
    job = single_job(study, specification, M, 1)
    run = choose_runner(backend, len(job.rows.x) * _SECONDS_A_ROW)
    sample = fold_one(run, job)
    needed = order + 1 + EXTRA_DEGREES * (M is None)
    if np.isinf(sample.nearest[:, needed - 1]).any():
        raise InputError(
            f"{study.names['x']} has too few distinct values on a side of the cutoff: "
            f"order={order} needs {needed}"
            + (" for the rule of thumb (M=None). Pass M." if M is None else ". Use a lower order.")
        )

    levels = np.array(specification.alpha), np.array(specification.beta)
    settings = Settings(job.M[0], job.h[0], specification.sign, *levels, np.zeros(()))
    tuning = run(tune, sample, settings, None, specification.kernel, specification.method)
    bound = float(tuning.M[0])
    found = run(taylor_efficiency, sample, tuning.pilot[0, 0], bound, *levels, order)
    flci, oci = float(found.flci), float(found.oci)
    if not (found.converged and math.isfinite(flci + oci)):
        raise unsolved(f"M={bound:g}")

    noise = tuning.pilot[0, 0].all() if sigma2 is None else np.any(sample.sigma2)
    warnings = [] if noise else [_NO_NOISE]
    for message in warnings:
        warn(message)

    source = f"M = {bound:.4g} (Taylor class). {wording.bound_source(specification)}"
    level, names = text.level(specification.alpha), study.names
    shares = [
        (f"Two-sided {level} interval", f"{flci:.1%} efficient in expected length"),
        (f"One-sided {level} interval", f"{oci:.1%} efficient at quantile {specification.beta:g}"),
    ]
    meaning = (
        f"No honest confidence set is on average more than {1 - flci:.1%} shorter than the optimal "
        f"two-sided interval, even if the mean is a polynomial of degree {order} on each side."
    )
    page = Page(
        title=f"Efficiency for the effect on {names['y']} at {names['x']} = {names['cutoff']}",
        blocks=[shares + dropped_line(study.n_dropped)],
        notes=text.paragraphs([meaning, source], study.warnings + warnings),
    )
    return EfficiencyBound(flci, oci, bound, study.n_dropped, page)
