"""`robustness`: the main fit, and every check that a referee expects of it."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._api.bandwidth_band import bandwidth_band
from jaxrd._api.density_test import density_test
from jaxrd._api.sensitivity import sensitivity
from jaxrd._data import options
from jaxrd._data.entry import public
from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import Column, Columns, Cutoff, FitOptions, SearchKeywords, Span
from jaxrd._data.running import read_running
from jaxrd._data.specification import read_specification
from jaxrd._data.study import Study, read_study
from jaxrd._engine import checks
from jaxrd._engine.single_fit import fit_single
from jaxrd._errors import InputError, JaxrdWarning
from jaxrd._numerics.types import Array, Floats
from jaxrd._report import findings, wording
from jaxrd._report.density_result import DensityTest
from jaxrd._report.findings import NEARBY, Finding
from jaxrd._report.fit import Fit
from jaxrd._report.robustness_result import Robustness
from jaxrd._report.table import FitTable

Part = TypeVar("Part")

# In multiples of the main fit's.
_BOUNDS = NEARBY ** np.arange(-2.0, 3)
_BANDWIDTHS = np.geomspace(1 / NEARBY, NEARBY, 9)
_MOST_ROWS = 1000


@public
def robustness(
    y: Column,
    x: Column,
    *,
    balance: Columns | None = None,
    placebos: Cutoff | None = None,
    donuts: Span | None = None,
    M: ArrayLike | None = None,
    **keywords: Unpack[SearchKeywords],
) -> Robustness:
    """`honest`, then the density test, balance, placebos, and sensitivity to `M`, `h` and a donut.

    These are the checks of Imbens and Lemieux (2008, section 7), each with an honest interval and
    the caller's options. Among `k` balance tests, or `k` placebos, one counts if `k p < alpha`. A
    check that cannot run is `None`, and the summary says why. Only the main fit issues warnings:
    each check keeps its own.

    Args:
        balance: Columns that treatment cannot have changed. Each is the outcome of a sharp fit on
            the main fit's complete rows, with no covariates and its own rule-of-thumb `M`.
        placebos: False cutoffs. Each is a sharp fit on its own side of the real one, with the main
            fit's `M`. `None` takes each side's quartiles, and `[]` none. For dates, or with a
            column of cutoffs, numbers are distances from the real one.
        donuts: Radii within which to leave out rows. `None` leaves out about 2%, 5% and 10% of
            the main fit's rows, and `[]` none.

    The other options are those of `honest`.

    >>> import jaxrd
    >>> sample = jaxrd.datasets.simulate("linear", 2000, seed=0)
    >>> result = jaxrd.robustness(sample.y, sample.x, M=1, placebos=[-0.5, 0.5])
    >>> result.fit.p_value < 0.05, (result.placebo.p_value < 0.05).tolist()
    (True, [False, False])
    """
    chosen = FitOptions(M=M, **keywords)
    specification, study = read_specification(chosen), read_study(y, x, chosen)
    fit = fit_single(study, specification, chosen)
    bounds = fit.M if study.treatment is None else (fit.M, fit.M_treatment)
    change, alpha = "kink" if specification.method.derivative else "jump", specification.alpha
    found: dict[str, tuple[str, str]] = {}

    def check(name: str, run: Callable[[], Part], judge: Callable[[Part], Finding]) -> Part | None:
        try:
            part = run()
        except InputError as error:
            found[name] = findings.NOT_RUN, str(error)
            return None
        verdict, words = judge(part)
        found[name] = verdict, words
        return part

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxrdWarning)
        # Read outside the checks, so that a mistake in the call is an error.
        tested = None if balance is None else _read_balance(balance, x, study, chosen)
        cutoffs, labels = _read_placebos(placebos, x, study, chosen)
        distance = np.abs(study.x[fit.estimator_weights != 0] - study.cutoffs)
        radii = _read_donuts(donuts, distance, specification.donut)
        return Robustness(
            fit=fit,
            density=check(
                "density",
                lambda: _density(x, chosen),
                lambda test: findings.of_density(test, _density_caveats(chosen)),
            ),
            balance=check(
                "balance",
                lambda: _balance(tested, chosen),
                lambda table: findings.of_tests(table, "outcome", "column", change, alpha),
            ),
            placebo=check(
                "placebo",
                lambda: checks.placebo_table(
                    study, dataclasses.replace(chosen, M=fit.M), cutoffs, labels
                ),
                lambda table: findings.of_tests(table, "cutoff", "placebo", change, alpha),
            ),
            sensitivity=check(
                "sensitivity",
                lambda: sensitivity(y, x, M=_bound_grid(bounds), **keywords),
                lambda table: findings.of_bounds(fit, table),
            ),
            bandwidths=check(
                "bandwidths",
                lambda: _bandwidths(y, x, fit, bounds, distance.max(), keywords),
                lambda table: findings.of_bandwidths(fit, table),
            ),
            donut=check(
                "donut",
                lambda: checks.donut_table(study, dataclasses.replace(chosen, M=bounds), radii),
                lambda table: findings.of_donuts(fit, table),
            ),
            _findings=found,
        )


def _balance_options(chosen: FitOptions) -> FitOptions:
    """The outcome's bound and variances are in its own units, and covariates may be the columns."""
    se = None if chosen.se == "supplied" else chosen.se
    sharp = checks.sharp_options(chosen)
    return dataclasses.replace(sharp, M=None, covariates=None, sigma2=None, se=se)


def _read_balance(balance: Columns, x: Column, main: Study, chosen: FitOptions) -> Study | None:
    if isinstance(balance, list | tuple) and not balance:
        return None
    try:
        study = read_study(balance, x, _balance_options(chosen), batch=True)
    except InputError as error:
        raise InputError(f"In balance, which is read as the outcomes y: {error}") from None
    return study._replace(missing=main.missing)


def _read_placebos(
    placebos: Cutoff | None, x: Column, study: Study, chosen: FitOptions
) -> tuple[Floats | None, Array | None]:
    """The cutoffs on the scale of `study.x`, and their labels if they were given as dates."""
    if placebos is None:
        return None, None
    wanted = f"up to {_MOST_ROWS:,} false cutoffs, none of them the real one, or None"
    try:
        cutoffs, labels = np.atleast_1d(options.array("placebos", placebos, wanted)), None
    except InputError:
        if not study.has_dates or study.group_cutoffs is not None:
            raise
        labels = np.ravel(np.asarray(placebos))
        dates = np.fromiter([chosen.cutoff, *labels], object)  # days count from the first
        cutoffs = read_running(Inputs(chosen.data), x, dates, "placebos", batch=True).cutoffs[1:]
    if cutoffs.ndim > 1 or len(cutoffs) > _MOST_ROWS or (cutoffs == study.cutoffs).any():
        raise options.refuse("placebos", placebos, wanted)
    return cutoffs, labels


def _read_donuts(donuts: Span | None, distance: Floats, own: float) -> Floats:
    if donuts is None:
        return checks.usual_donuts(distance, own)
    wanted = f"up to {_MOST_ROWS:,} radii, finite and not negative, or None"
    radii = np.atleast_1d(options.array("donuts", donuts, wanted, options.is_non_negative))
    if radii.ndim > 1 or len(radii) > _MOST_ROWS:
        raise options.refuse("donuts", donuts, wanted)
    return radii


def _density(x: Column, chosen: FitOptions) -> DensityTest:
    if chosen.weights is not None:
        raise InputError(
            "The rows are cells (weights), and the test counts rows. "
            "Run density_test() on the scores of the observations themselves."
        )
    return density_test(
        x,
        data=chosen.data,
        cutoff=chosen.cutoff,
        treated=chosen.treated,
        alpha=chosen.alpha,
        backend=chosen.backend,
    )


def _density_caveats(chosen: FitOptions) -> list[str]:
    caveats = {
        "It treats rows as independent, not as clustered.": chosen.cluster is not None,
        "It ignores the survey weights.": chosen.survey_weights is not None,
        "A kink in the density is not tested.": chosen.derivative,
    }
    return [caveat for caveat, applies in caveats.items() if applies]


def _balance(study: Study | None, chosen: FitOptions) -> FitTable:
    if study is None:
        raise InputError("Pass balance=, a list of columns that treatment cannot have changed.")
    return checks.balance_table(study, _balance_options(chosen))


def _bound_grid(bounds: float | tuple[float, float]) -> Floats:
    if not np.ravel(bounds)[0]:
        raise InputError("The outcome's M is 0, which has no multiples. Use sensitivity().")
    return np.multiply.outer(_BOUNDS, bounds)


def _bandwidths(
    y: Column, x: Column, fit: Fit, bounds: ArrayLike, reach: float, keywords: SearchKeywords
) -> FitTable:
    if keywords.get("kernel") == "optimal":
        raise InputError("Optimal weights have no bandwidth to vary.")
    shared: dict[str, Any] = {k: v for k, v in keywords.items() if k not in ("h", "two_bandwidths")}
    h = np.nan_to_num([fit.h_left, fit.h_right], posinf=reach)
    table = bandwidth_band(y, x, M=bounds, h=np.outer(_BANDWIDTHS, h), **shared)
    table._context["notes"][0] = wording.MAIN_BOUND  # in place of "M is your choice"
    return table
