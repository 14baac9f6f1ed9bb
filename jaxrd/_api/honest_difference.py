"""`honest_difference`: how the effect differs between groups."""

import reprlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from jaxrd._data.entry import public
from jaxrd._data.keywords import Column, Columns, FitOptions, SearchKeywords
from jaxrd._data.specification import read_bandwidths, read_bounds_by_group, read_specification
from jaxrd._data.study import read_study
from jaxrd._engine.choice import choose_runner, fit_seconds
from jaxrd._engine.differences import GroupScores, differences
from jaxrd._engine.many_fits import Results
from jaxrd._engine.planning import BatchPlan
from jaxrd._errors import InputError, suggest
from jaxrd._numerics.types import Array
from jaxrd._report import text, wording
from jaxrd._report.table import FitTable, make_table


@public
def honest_difference(
    y: Column,
    x: Column,
    *,
    by: Columns,
    reference: Hashable | None = None,
    M: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    **keywords: Unpack[SearchKeywords],
) -> FitTable:
    """An honest interval for each group's effect minus that of a reference group.

    It compares subgroups, or two periods in a difference-in-discontinuities design (Grembi,
    Nannicini and Troiano 2016). Each group is fitted as in `honest_batch`. The difference is again
    a linear estimator: its `max_bias` is the sum of the two, and its variance comes from both
    groups' weighted residuals, so a cluster may span groups.

    The counts of rows cover both groups. The bandwidths, `M` and first stage are those of the
    row's own group, and the summary shows the reference group's.

    Args:
        by: Labels, or several columns of them, that split the rows into groups.
        reference: The label of the group to subtract. `None` is the first, in sorted order.
        M: As in `honest`, for every group; or a mapping from each group to its bound.
        cluster: As in `honest`. If the same units appear in several groups, cluster by unit.
        small_sample: As in `honest`, for sharp designs.

    The other options are those of `honest`.

    Raises:
        InputError: If the reference group cannot be fitted, or the data or an option not used.

    >>> import numpy as np
    >>> import jaxrd
    >>> random = np.random.default_rng(0)
    >>> x, after = random.uniform(-1, 1, 4000), np.arange(4000) % 2
    >>> y = x + (x >= 0) * (1 + after) + random.normal(size=4000)
    >>> table = jaxrd.honest_difference(y, x, by=after, M=1)
    >>> bool(0 < table.ci_lower[0] < 1 < table.ci_upper[0])
    True
    """
    chosen = FitOptions(M=M, **keywords)
    specification, study = read_specification(chosen), read_study(y, x, chosen, by=by)
    groups = [] if study.groups is None else study.groups.levels
    base = _position(reference, groups)
    if specification.method.small_sample and study.treatment is not None:
        raise InputError(
            "small_sample=True is not available for a difference of fuzzy effects. Leave out "
            "treatment to compare the effects of crossing the cutoff, or leave out small_sample."
        )
    bounds, widths = read_bounds_by_group(M, study), read_bandwidths(chosen.h)
    plan = BatchPlan(study, specification, False)
    seconds = fit_seconds(study, specification, plan.mean_rows, len(groups))
    run = choose_runner(chosen.backend, seconds)
    scores = None if study.cluster is None else GroupScores(study.cluster, len(groups))
    results = Results(run, study, specification, len(groups))
    results.run(plan.chunks(run, bounds, widths), False, scores)
    name = text.label(groups[base])
    if results.status[base] != "ok":
        raise InputError(f"The reference group, {name}, cannot be fitted. {results.status[base]}")

    fits = results.table_columns(chosen.cutoff, groups, plan.n_dropped)
    others = np.delete(np.arange(len(groups)), base)
    pairs = np.array([others, np.full_like(others, base)])
    columns = differences(fits, pairs, scores, specification)
    # A row whose group is missing counts for each group, but only once for a pair.
    assert study.groups is not None
    columns["n_dropped"] = fits["n_dropped"][pairs].sum(0) - np.sum(study.groups.codes < 0)
    context = wording.table_context(study, specification, "fit", results.warn_once())
    context["title"] += f", less that in group {name}"
    context["lines"].append(("Reference", _describe(name, fits, base)))
    context["group_heading"] = wording.group_heading(by, study)
    context["quantity"] = "Difference in effects"
    return make_table(columns, context)


def _position(reference: Hashable | None, groups: Sequence[Hashable]) -> int:
    if len(groups) < 2:
        raise InputError(
            "by has fewer than two groups, so there is nothing to compare. "
            "Pass labels that differ between the groups, or use honest."
        )
    matches = [k for k, group in enumerate(groups) if _is_same(group, reference)]
    if reference is not None and not matches:
        raise InputError(
            f"reference={reprlib.repr(reference)} is not a group. {suggest(reference, groups)}"
        )
    return 0 if reference is None else matches[0]


def _is_same(group: Hashable, reference: object) -> bool:
    """A date may be named by its text."""
    return isinstance(reference, Hashable) and (group == reference or str(group) == reference)


def _describe(name: str, fits: Mapping[str, Array], row: int) -> str:
    estimate, std_error, M = (fits[field][row] for field in ("estimate", "std_error", "M"))
    widths = "/".join(dict.fromkeys(text.number(fits[h][row]) for h in ("h_left", "h_right")))
    return (
        f"{name}, with effect {text.number(estimate, std_error)}, M = {text.number(M)} "
        f"and bandwidth {widths}"
    )
