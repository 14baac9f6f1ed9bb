"""The fit that `honest` would make with another effect, or with more or fewer rows like a pilot's.

`k` times the rows divide every variance by `k`. The criteria are homogeneous, so the best bandwidth
is then the pilot's own for the bound `M √k`, and its bias and standard error shrink by `√k`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from jaxrd._data.request import Request
from jaxrd._designs.cutoff.single import Workings, net_of_covariates
from jaxrd._engine.runner import Runner
from jaxrd._engine.samples import fold_labelled
from jaxrd._methods.bandwidth.tuning import Tuning, tune
from jaxrd._methods.inference.linear_estimate import LinearEstimate
from jaxrd._methods.inference.rejection import Errors
from jaxrd._methods.local.estimate import Estimate, estimate
from jaxrd._methods.local.problem import Sample, Settings
from jaxrd._methods.variance.covariance import pilot_variance
from jaxrd._numerics.types import Floats

# A continuous score's window is left to the rate of convergence once it has shrunk by this much and
# a side has under so many values: the pilot's gaps would then pass for a discrete score's.
_SHRUNK, _FEWEST_VALUES = 0.75, 100
_REPEATS = 1.5  # independent rows for each value, from which a score is discrete
_NEAREST = 2000  # rows a side, on which that is judged
_HOLE = 20  # mean gaps between scores
_MISFIT = 3.0  # standard deviations of the fit's standard error


class Plan(NamedTuple):
    errors: Errors
    h: Floats  # (sides,)
    leverage: float
    clusters: float  # on the side of the window that has fewer
    values: int  # the same for the pilot's distinct scores
    misfit: float  # the standard error from the window's residuals, over the modelled one

    def grown(self, factor: float, narrowing: float = 0.0, derivative: int = 0) -> "Plan":
        """With `factor` times the rows, and a bandwidth that falls at the rate `narrowing`.

        The bias keeps its ratio to the standard error.
        """
        width = factor**-narrowing
        rows = factor * width
        errors = self.errors.shrunk(rows**-0.5 * width**-derivative)
        return Plan(errors, self.h * width, self.leverage / rows, self.clusters * rows, *self[4:])


class Forecaster:
    """`request` has the bounds of the pilot's fit, in place of any rule of thumb."""

    def __init__(self, request: Request, pilot: Workings) -> None:
        self._run, self._specification, self._M = Runner(), request.specification, request.M[0, 0]
        self._h, fitted, linear = request.h, pilot.fitted, pilot.linear
        slopes = fitted.slopes if fitted.tuning_slopes is None else fitted.tuning_slopes
        self._sample = fold_labelled(self._run, net_of_covariates(pilot.job, slopes))
        self._is_fuzzy = self._sample.treatment is not None
        self._estimate = float(linear.estimate) if self._is_fuzzy else 0.0
        self.first_stage, self.first_stage_std_error = self._first_stage()
        self._values = [np.unique(side[side < np.inf]) for side in self._sample.distance]
        has_cells = request.study.weight is not None and not request.specification.method.is_survey
        self.is_discrete = _is_discrete(self._sample, has_cells or request.study.score.has_dates)
        has_hole = request.specification.donut > 0 or any(map(_starts_late, self._values))
        self._can_narrow = not (self.is_discrete or has_hole)
        self._retuned = functools.cache(self._retune)
        self.inflation = self._inflation(linear)

    def plan(self, effect: float, factor: float = 1.0) -> Plan:
        """For `factor` times the pilot's rows."""
        effect, method = effect if self._is_fuzzy else 0.0, self._specification.method
        anchor = self._last_resolved(effect, factor) if self._can_narrow else factor
        plan = self._retuned(effect, anchor)
        plan = plan.grown(factor / anchor, 1 / (2 * method.order + 3), method.derivative)
        if self.inflation == 1:
            return plan
        # The misfit changes with the window, but a discrete score's narrowest leave no residuals.
        there = self._retuned(effect, anchor if self._can_narrow else min(anchor, 1.0)).misfit
        here, errors = self._retuned(effect, 1.0).misfit, plan.errors
        scale = self.inflation * (there / here if there and here else 1)
        scaled = {"variance": errors.variance * scale**2, "covariance": errors.covariance * scale}
        return plan._replace(errors=errors._replace(**scaled))

    def _first_stage(self) -> tuple[float, float]:
        """With its standard error. Its own best bandwidth is often far wider than the outcome's."""
        sample = self._sample
        if sample.treatment is None:
            return math.nan, math.nan
        sigma2 = None if sample.sigma2 is None else sample.sigma2[1:, 1:]
        alone = sample._replace(outcome=sample.treatment, treatment=None, sigma2=sigma2)
        linear = self._fit(alone, self._M[1:], 0.0)[-1].linear
        return float(linear.estimate), float(linear.pilot_std_error)

    def _last_resolved(self, effect: float, factor: float) -> float:
        """`factor`, or the last power of 4 at which the pilot has enough scores in the window."""
        anchor, fewest = 1.0, min(_FEWEST_VALUES, _SHRUNK * self._retuned(effect, 1.0).values)
        while anchor < factor:
            if self._retuned(effect, 4 * anchor).values < fewest:
                return anchor
            anchor *= 4
        return factor

    def _inflation(self, linear: LinearEstimate) -> float:
        """The fit's standard error over the modelled one, if chance cannot explain that; else 1.

        The model, one variance a side and one covariance within clusters, is far less noisy. But
        it misses a variance that changes near the cutoff.
        """
        modelled, spread = self._retuned(self._estimate, 1.0).errors.variance ** 0.5, linear.spread
        if spread is None or not modelled > 0 or not linear.std_error > 0:
            return 1.0
        ratio = (
            float(linear.std_error * (np.abs(linear.first_stage) if self._is_fuzzy else 1))
            / modelled
        )
        freedom = min(float(spread.row_freedom), float(spread.cluster_freedom))
        return ratio if abs(math.log(ratio)) * math.sqrt(2 * freedom) > _MISFIT else 1.0

    def _with_effect(self, effect: float) -> Sample:
        sample, change = self._sample, effect - self._estimate
        if sample.treatment is None:
            return sample
        shear, sigma2 = np.array([[1, change], [0, 1]]), sample.sigma2
        if sigma2 is not None:
            sigma2 = np.einsum("ab,bc...,dc->ad...", shear, sigma2, shear)
        return sample._replace(outcome=sample.outcome + change * sample.treatment, sigma2=sigma2)

    def _fit(self, sample: Sample, M: Floats, guess: float) -> tuple[Sample, Tuning, Estimate]:
        """The rows in the window, the tuning, and the estimate with its weights."""
        specification, run = self._specification, self._run
        numbers = map(np.array, (specification.alpha, specification.beta, guess))
        settings = Settings(M, self._h, specification.sign, *numbers)
        kernel, method = specification.kernel, specification.method._replace(se="ehw")
        tuning = run(tune, sample, settings, kernel, method, True)
        window = sample.rows(slice(run.side_length(int(tuning.rows))))
        return window, tuning, run(estimate, window, tuning, settings, kernel, method, ("weights",))

    def _retune(self, effect: float, factor: float) -> Plan:
        guess, M = self._specification.effect_guess, self._M * math.sqrt(factor)
        sample = self._with_effect(effect)
        window, tuning, found = self._fit(sample, M, effect if guess is None else guess)
        linear, weights = found.linear, found.rows["weights"]
        errors = self._errors(window, tuning, weights, linear, effect)
        inside = (side.searchsorted(h) for side, h in zip(self._values, tuning.h, strict=True))
        clusters = float(linear.cautions.fewest_clusters)
        misfit = float(linear.std_error / linear.pilot_std_error) if linear.pilot_std_error else 0.0
        plan = Plan(errors, tuning.h, float(linear.leverage), clusters, min(inside), misfit)
        return plan.grown(factor)

    def _errors(
        self, window: Sample, tuning: Tuning, a: Floats, linear: LinearEstimate, effect: float
    ) -> Errors:
        squares = (a * a / window.sizes(self._specification.method)).sum(-1, where=a != 0)

        def variance(*mix: float) -> float:
            return float(self._run(pilot_variance, window, a, squares, tuning, np.array(mix)))

        if linear.form is None:
            return Errors(variance(1), float(linear.max_bias))
        noise, treatment = variance(1, -effect), variance(0, 1)
        # A step that gives the two parts like sizes loses no digits.
        step = math.sqrt(noise / treatment) if noise and treatment else 1.0
        covariance = (variance(1, step - effect) - variance(1, -step - effect)) / (4 * step)
        bias, treatment_bias = linear.form.max_bias.tolist()
        return Errors(noise, bias, abs(self.first_stage), treatment, covariance, treatment_bias)


def _is_discrete(sample: Sample, are_cells: bool) -> bool:
    """Whether more rows would repeat the nearest scores, and not fill the gaps between them.

    Whole numbers, and rows that `are_cells`, need not repeat to show it: a lattice will do.
    """
    for side, distance in enumerate(sample.distance):
        rows = min(_NEAREST, int(np.count_nonzero(distance < np.inf)))
        unit = np.arange(rows) if sample.cluster is None else sample.cluster[0, side, :rows]
        units = np.unique([distance[:rows], unit], axis=1)
        gaps = np.diff(np.unique(units[0]))
        steps = gaps / gaps.min(initial=np.inf)
        is_whole = len(gaps) > 0 and (gaps == gaps.round()).all()
        is_lattice = (are_cells or is_whole) and np.allclose(steps, steps.round(), 0, 1e-4)
        if is_lattice or units.shape[1] >= _REPEATS * (len(gaps) + 1):
            return True
    return False


def _starts_late(values: Floats) -> bool:
    """Whether a side's distinct distances leave a hole at the cutoff, which no rows would fill."""
    gaps = np.diff(values[:_FEWEST_VALUES])
    return not len(gaps) or values[0] > _HOLE * gaps.mean()
