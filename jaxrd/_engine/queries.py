"""The passes over a lazy table: sums by cell, sums within windows, and fetching those windows."""

import functools
import math
import operator
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrd._data.lazy_study import GroupValues, LazyStudy, NeedsRowsError, changed_between_passes
from jaxrd._data.lazy_table import Expression, Frame, listed, narwhals
from jaxrd._engine.runner import Runner
from jaxrd._errors import InputError
from jaxrd._methods.local.cell_sums import CellSums, factors_for
from jaxrd._methods.local.layouts import COLUMNS
from jaxrd._methods.local.problem import NEAREST
from jaxrd._numerics.types import Array, Flags, Floats, Indices

# Cells to each doubling of the distance: for one fit, at the fewest, and for all groups together.
_FINEST, _COARSEST, _IN_ALL = 1024, 8, 1 << 15
_POWER = 2.0**-10
_MISSING, _UNUSED = 2.0**24, 2.0**25  # numbers that no cell has
_SLACK = 1 + 1e-6  # around a window, whose edge the ordinary fit then decides

Terms = Mapping[Any, Expression]  # by any name
Totals = dict[Any, Array]


class Survey(NamedTuple):
    """What one pass found. Arrays are (sides, groups, cells), for rows with any outcome or none."""

    cells: list[CellSums]  # by outcome
    rows: Floats
    least: Floats
    greatest: Floats
    n_dropped: Indices  # (groups, outcomes)
    covariates: dict[Hashable, Floats]  # the sums of those that are numbers, centred

    def window(self, h: Floats) -> "Window":
        """The cells that reach within `h` (sides, groups), and at least each side's first."""
        is_used = self.least <= np.maximum(_SLACK * h, self.least[..., 0])[..., None]
        is_used &= self.rows > 0
        return Window(np.where(is_used, self.greatest, 0).max(-1), int((is_used * self.rows).sum()))


class Window(NamedTuple):
    reach: Floats  # (sides, groups)
    rows: int

    def of(self, study: LazyStudy, values: GroupValues) -> Frame:
        """Its rows, with the `values` that have been asked for."""
        nw, reach = narwhals(), values(self.reach)
        near = nw.col("d") <= float(self.reach.max())
        usable = study.frame.filter(near & ~nw.col("missing") & ~nw.col("unused"))
        return values.added_to(usable).filter(nw.col("d") <= reach)

    def require(self, study: LazyStudy, rows: float) -> None:
        if rows != self.rows:
            raise changed_between_passes(study.table, int(rows), self.rows)


def summed(frame: Frame, keys: Sequence[str], terms: Terms, **others: Expression) -> Frame:
    """By `keys`: the rows as `n`, each term's sum as `t0` and so on, and `others`."""
    nw, named = narwhals(), {f"t{k}": term for k, term in enumerate(terms.values())}
    sums = [nw.len().alias("n"), *(nw.col(name).sum() for name in named)]
    frame = frame.with_columns(**named) if named else frame
    return frame.group_by(keys).agg(*sums, **others) if keys else frame.select(*sums, **others)


def totals_of(collected: Any, terms: Terms) -> Totals:
    """What `summed` gave, under the terms' own names. A sum of nothing is 0."""
    names = {f"t{k}": name for k, name in enumerate(terms)}
    numbers = (column for column in collected.columns if column not in ("g", "right"))
    return {
        names.get(column, column): collected[column]
        .cast(narwhals().Float64)
        .fill_null(0)
        .to_numpy()
        for column in numbers
    }


def cell_number(study: LazyStudy) -> Expression:
    """Cells are about even in the logarithm of the distance, so no pass for its range is needed.

    A tiny power serves as that logarithm, since engines guard the real one with slow branches.
    """
    nw, donut = narwhals(), study.request.specification.donut
    steps = min(max(_IN_ALL // study.groups, _COARSEST), _FINEST) / math.log(2) / _POWER
    beyond = (nw.col("d") - donut).abs() if donut else nw.col("d")
    step = (beyond**_POWER * steps).clip(upper_bound=_MISSING / 4)  # Spark cannot round infinity
    return 2 * step.floor() + nw.col("right").cast(nw.Float64)


def survey(
    study: LazyStudy, columns: Sequence[Sequence[Expression]], values: GroupValues
) -> Survey:
    """`columns` has each outcome with any treatment, and may use `values`."""
    nw, terms, sources = narwhals(), dict[Hashable, Expression](), list[dict[str, Hashable]]()
    is_weighted, is_batch = study.weight is not None, study.is_batch
    for k, own in enumerate(columns):
        letters = dict(zip(COLUMNS, own, strict=False)) | {"x": nw.col("d"), "w": study.weight}
        sources.append({})
        for factor in factors_for(len(own)):
            spelt = factor if is_weighted else factor.replace("w", "")
            sources[k][factor] = (k, spelt) if spelt or is_batch else "n"
            term = functools.reduce(operator.mul, [letters[c] for c in spelt] or [nw.lit(1.0)])
            if is_batch:
                terms[k, spelt] = nw.when(study.lacks(study.outcomes[k])).then(0.0).otherwise(term)
            elif spelt:
                terms[k, spelt] = term
    frame, checked = values.added_to(study.frame), _checked(study)
    cell = nw.when(nw.col("unused")).then(_UNUSED).otherwise(nw.col("cell"))
    cell = nw.when(nw.col("missing")).then(_MISSING).otherwise(cell)
    frame = frame.with_columns(cell=cell_number(study)).with_columns(cell=cell)
    extremes = _ends()
    if is_weighted:
        frame, extremes["lightest"] = frame.with_columns(w=study.weight), nw.col("w").min()
    query = summed(frame, [*study.keys, "cell"], terms | checked, **extremes)
    collected = study.table.collect(query, "summing by cell")
    totals, group = totals_of(collected, terms | checked), study.codes_of(collected)
    _refuse_bad_values(study, totals, sources)
    return _arranged(totals, group, study.groups, sources, list(checked))


def _ends() -> dict[str, Expression]:
    return {"least": narwhals().col("d").min(), "greatest": narwhals().col("d").max()}


def _checked(study: LazyStudy) -> dict[Hashable, Expression]:
    """Numeric columns that no other term would show to be infinite, or far from their level."""
    names = filter(study.is_number, listed(study.chosen.covariates))
    return {("covariates", name): study.centred(name) for name in names}


def _refuse_bad_values(study: LazyStudy, totals: Totals, sources: list[dict[str, Any]]) -> None:
    is_read, names = ~np.isin(totals["cell"], (_MISSING, _UNUSED)), study.request.study.names
    # Among several fits a bad value fails only its own, which takes the rows to find.
    is_one = study.groups == 1 and len(study.outcomes) <= 1
    error = InputError if is_one else NeedsRowsError
    if (totals.get("lightest", 0 * is_read)[is_read] < 0).any():
        raise error("The weights have a negative value. Pass values that are not negative.")
    blamed: list[tuple[Any, Any]] = [(names.x, "greatest"), ("The weights", sources[0]["ww"])]
    blamed += [(name, own["wyy"]) for name, own in zip(study.outcomes, sources, strict=False)]
    blamed += [(names.treatment, sources[0].get("wdd", "n"))]
    for name, key in [*blamed, *((key[1], key) for key in _checked(study))]:  # type: ignore[index]
        if not np.isfinite(totals[key][is_read]).all():
            raise error(
                f"{name} has a value that is infinite, or whose square is. Remove such values, or "
                "set them to null to drop their rows."
            )


def by_cell(
    totals: Totals, group: Indices, groups: int, is_kept: Flags, keys: Sequence[Hashable]
) -> list[Floats]:
    """Some `totals` of a query by group and cell, as (sides, groups, cells), nearest first."""
    kept, line = np.flatnonzero(is_kept), (totals["cell"] % 2).astype(np.intp) * groups + group
    kept = kept[np.lexsort([totals["cell"][kept], line[kept]])]
    rank = np.arange(len(kept)) - line[kept].searchsorted(line[kept])
    length = Runner().side_length(int(rank.max(initial=0)) + NEAREST)
    table = np.zeros((len(keys), 2 * groups, length))
    table[:, line[kept], rank] = [totals[key][kept] for key in keys]
    return list(table.reshape(len(keys), 2, groups, -1))


def _arranged(
    totals: Totals, group: Indices, groups: int, sources: list[dict[str, Any]], checked: list[Any]
) -> Survey:
    cell, rows = totals["cell"], totals["n"]
    is_used = ~np.isin(cell, (_MISSING, _UNUSED))
    lay_out = functools.partial(by_cell, totals, group, groups)
    cells, dropped = [], []
    for own in sources:
        known = totals[own[""]]
        *sums, least, greatest = lay_out(
            is_used & (known > 0), [*own.values(), "least", "greatest"]
        )
        cells.append(CellSums(dict(zip(own, sums, strict=True)), least, greatest))
        # A row whose group is missing might have belonged to any, so it counts for each.
        lost = np.bincount(group + 1, rows - known * (cell != _MISSING), groups + 1)
        dropped.append(lost[1:] + lost[0])
    every, least, greatest, *sums = lay_out(is_used, ["n", "least", "greatest", *checked])
    covariates = {name: own for (_, name), own in zip(checked, sums, strict=True)}
    return Survey(cells, every, least, greatest, np.transpose(dropped).astype(np.intp), covariates)


def fetch_window(study: LazyStudy, window: Window) -> Any:
    collected = study.fetch(window.of(study, GroupValues(study)), "fetching the window")
    window.require(study, len(collected))
    return collected


def sums_by_side(
    study: LazyStudy, window: Window, values: GroupValues, terms: Terms, purpose: str
) -> Totals:
    """Each term's sum over the window, as (sides, groups)."""
    query = summed(window.of(study, values), [*study.keys, "right"], terms)
    collected = study.table.collect(query, purpose)
    totals, right = totals_of(collected, terms), collected["right"].to_numpy().astype(np.intp)
    window.require(study, totals["n"].sum())
    line, size = right * study.groups + study.codes_of(collected), 2 * study.groups
    return {k: np.bincount(line, sums, size).reshape(2, -1) for k, sums in totals.items()}


def sums_by_cell(
    study: LazyStudy, window: Window, values: GroupValues, terms: Terms, largest: Terms, fine: bool
) -> Totals:
    """Sums and maxima over the window, as from `by_cell`. Unless `fine`, a side is one cell."""
    nw, named = narwhals(), {f"m{k}": name for k, name in enumerate(largest)}
    cell = cell_number(study) if fine else nw.col("right").cast(nw.Float64)
    frame = window.of(study, values).with_columns(
        cell=cell, **{m: largest[named[m]] for m in named}
    )
    extremes = {m: nw.col(m).max() for m in named} | _ends()
    query = summed(frame, [*study.keys, "cell"], terms, **extremes)
    collected = study.table.collect(query, "summing weights and residuals")
    totals = {named.get(str(k), k): v for k, v in totals_of(collected, terms).items()}
    window.require(study, totals["n"].sum())
    tables = by_cell(totals, study.codes_of(collected), study.groups, totals["n"] > 0, [*totals])
    return dict(zip(totals, tables, strict=True))


def sums_over_clusters(
    study: LazyStudy,
    window: Window,
    values: GroupValues,
    way: Sequence[Hashable],
    terms: Terms,
    products: Mapping[Any, Sequence[Any]],
    largest: Sequence[Hashable] = (),
) -> Totals:
    """By group, the sum over clusters of each product of the clusters' sums of `terms`.

    A product has any number of factors. A second of `None` counts the clusters in which the first
    is positive. For the terms in `largest`, `("largest", term)` is the largest of those sums.
    """
    nw, keys = narwhals(), [*study.keys, *dict.fromkeys(study.table.aliases[name] for name in way)]
    inner = summed(window.of(study, values), keys, terms)
    own = {name: f"s{k}" for k, name in enumerate(terms)}
    inner = inner.select(*study.keys, rows="n", **{s: f"t{s[1:]}" for s in own.values()})
    outer: dict[Hashable, Expression] = {"rows": nw.col("rows")}
    for name, (first, *second) in products.items():
        sums = nw.col(own[first])
        if second == [None]:
            outer[name] = (sums > 0).cast(nw.Float64)
        else:
            outer[name] = functools.reduce(operator.mul, (nw.col(own[k]) for k in second), sums)
    extremes = {own[name]: nw.col(own[name]).max() for name in largest}
    collected = study.table.collect(
        summed(inner, study.keys, outer, **extremes), "summing by cluster"
    )
    totals, group = totals_of(collected, outer), study.codes_of(collected)
    window.require(study, totals["rows"].sum())
    totals |= {("largest", name): totals[own[name]] for name in largest}
    return {name: np.bincount(group, sums, study.groups) for name, sums in totals.items()}
