"""The columns of a local polynomial analysis, checked and still in the caller's row order."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxrd._data import options, traps
from jaxrd._data.inputs import Inputs, Matrix, require_non_negative
from jaxrd._data.keywords import Column, Columns, FitOptions
from jaxrd._data.labels import Labels
from jaxrd._data.running import read_running
from jaxrd._data.sampling import read_sampling
from jaxrd._errors import InputError
from jaxrd._numerics.types import Array, Floats, Indices

Read = TypeVar("Read")

_MOST_FITS_PROBED = 4
# Labels with more levels are absorbed. The leverage adjustment of clusters cannot see absorbed
# levels, so with it they stay indicators for as long as that is quick.
_MOST_INDICATED_LEVELS, _MOST_WITH_ADJUSTED_CLUSTERS = 20, 200


class Study(NamedTuple):
    x: Floats
    cutoffs: Floats  # 0-d for one cutoff, 1-d for several; in days if x holds dates
    outcomes: Matrix  # in a batch, NaN marks a row missing for that outcome alone
    treatment: Floats | None
    weight: Floats | None
    sigma2: Floats | None  # (rows, outcomes or 1, columns, columns)
    cluster: Indices | None  # as in `Sampling`
    covariates: Matrix | None
    groups: Labels | None
    missing: NDArray[np.bool_] | None
    names: dict[str, str]  # what to call x, y, the treatment and the cutoff in messages
    has_dates: bool
    absorbed: Labels | None  # a covariate with many levels, which names["absorbed"] names
    warnings: list[str]  # about the data, and already issued
    notes: list[tuple[str, str]]  # lines of a summary, on how the data were read
    # With a column of cutoffs, x is centred and `cutoffs` is 0. This then holds, for each group
    # (or for all rows), the cutoff that its rows share, and NaN or NaT if they differ.
    group_cutoffs: Array | None

    @property
    def n_dropped(self) -> int:
        return 0 if self.missing is None else int(np.count_nonzero(self.missing))

    def usable_rows(self) -> NDArray[np.intp] | None:
        """The rows that are complete and have positive weight, or `None` if all do."""
        unusable = self.missing
        if self.weight is not None and not self.weight.all():
            unusable = self.weight == 0 if unusable is None else unusable | (self.weight == 0)
        return None if unusable is None else np.flatnonzero(~unusable)


def read_study(
    y: Columns,
    x: Column,
    chosen: FitOptions,
    *,
    batch: bool = False,
    by: Columns | None = None,
    cutoff_name: str = "cutoff",
    absorbs: bool = True,
) -> Study:
    """A `batch` may have several outcomes and cutoffs. Many levels stay codes if it `absorbs`."""
    inputs = Inputs(chosen.data)

    def optional(name: str, value: object, read: Callable[[str, Any], Read]) -> Read | None:
        return None if value is None else read(name, value)

    running = read_running(inputs, x, chosen.cutoff, cutoff_name, batch=batch)
    y_name = inputs.label(y, "y")
    if batch:
        outcomes = inputs.matrix("y", y, drops_rows=False)
    else:
        outcomes = Matrix(inputs.numeric("y", y)[:, None], [y_name])
    treatment = optional("treatment", chosen.treatment, inputs.numeric)
    weight, _, cluster = read_sampling(
        inputs, chosen.weights, chosen.survey_weights, chosen.cluster
    )
    sigma2 = None
    if chosen.sigma2 is not None and treatment is None:
        sigma2 = _read_variances(inputs, chosen.sigma2, outcomes)
    elif chosen.sigma2 is not None:
        sigma2 = _read_covariances(inputs, chosen.sigma2)
    adjusts_clusters = chosen.small_sample and cluster is not None
    most_levels = _MOST_WITH_ADJUSTED_CLUSTERS if adjusts_clusters else _MOST_INDICATED_LEVELS
    regressors = functools.partial(
        inputs.regressors, most_levels=most_levels if absorbs else np.inf
    )
    covariates = optional("covariates", chosen.covariates, regressors)
    groups = optional("by", by, inputs.labels)
    complete = inputs.complete_rows()  # refuses a table with none

    names = {
        "x": running.name,
        "y": y_name,
        "treatment": inputs.label(chosen.treatment, "treatment"),
        "cutoff": running.cutoff_name,
    }
    absorbed = None if covariates is None else covariates.absorbed
    if covariates is not None and absorbed is not None:
        names["absorbed"] = covariates.absorbed_name
    study = Study(
        x=running.x,
        cutoffs=running.cutoffs,
        outcomes=outcomes,
        treatment=treatment,
        weight=weight,
        sigma2=sigma2,
        cluster=cluster,
        covariates=Matrix(*covariates[:2]) if covariates is not None and covariates.names else None,
        groups=groups,
        missing=inputs.missing,
        names=names,
        has_dates=running.has_dates,
        absorbed=absorbed,
        warnings=inputs.warnings,
        notes=inputs.notes,
        group_cutoffs=running.shared_cutoffs(groups, complete),
    )
    has_sides = cutoff_name == "cutoff" and not options.non_negative("donut", chosen.donut)
    traps.check(inputs, running, chosen.treated if has_sides else None, _probed(study, chosen))
    return study


def _probed(study: Study, chosen: FitOptions) -> list[traps.Observed]:
    """A few of the study's pairs of an outcome and a group, spread over all of them."""
    outcomes, groups = study.outcomes, study.groups
    sizes = len(outcomes.names), 1 if groups is None else len(groups.levels)
    count = min(max(sizes), _MOST_FITS_PROBED)
    # Only the neighbours' variance relies on what the weights mean.
    uses_neighbors = chosen.se in (None, "nn") and study.sigma2 is None and study.cluster is None
    cell_sizes = study.weight if uses_neighbors and chosen.weights is not None else None
    probed = []
    for k in range(count):
        column, group = (k * size // count for size in sizes)
        name = study.names["y"] if sizes[0] == 1 else f"the outcome {outcomes.names[column]!r}"
        rows = None if groups is None else np.flatnonzero(groups.codes == group)
        y = outcomes.values[:, column]
        probed.append(traps.Observed(y, name, study.cluster is None, cell_sizes, rows))
    return probed


def _read_variances(inputs: Inputs, value: Columns, outcomes: Matrix) -> Floats:
    count = len(outcomes.names)
    if count == 1:
        return inputs.non_negative("sigma2", value)[:, None, None, None]
    variances = inputs.matrix("sigma2", value, drops_rows=False).values
    if variances.shape[1] not in (1, count):
        raise InputError(
            f"sigma2 has {variances.shape[1]} columns but y has {count}. "
            "Pass one column of variances, or one for each outcome."
        )
    if variances.shape[1] == 1:  # a missing variance then drops its row for every outcome
        return inputs.non_negative("sigma2", variances)[:, None, None, None]
    return require_non_negative("sigma2", variances)[:, :, None, None]


def _read_covariances(inputs: Inputs, value: Columns) -> Floats:
    matrices = inputs.numeric("sigma2", value, trailing=(2, 2))
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    slack = 1e-6 * (np.abs(a * d) + b * b)
    invalid = (a < 0) | (d < 0) | ((b - c) ** 2 > slack) | (b * c - a * d > slack)
    if invalid.any():
        row = invalid.argmax()
        raise InputError(
            f"sigma2 is {matrices[row].tolist()} in row {row}, which is not a covariance matrix. "
            "Pass each row's symmetric covariance of (outcome, treatment)."
        )
    return matrices[:, None]
