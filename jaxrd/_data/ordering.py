"""Rows sorted by the running variable, and their split at a cutoff."""

import bisect
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxrd._data.score import Score
from jaxrd._data.study import Study
from jaxrd._numerics.sorting import sort_rows, take
from jaxrd._numerics.types import Array, Floats, Indices


class SortedRows(NamedTuple):
    """A study's usable rows by ascending `x`. Arrays end in the row axis."""

    rows: Indices  # each one's position in the input
    x: Floats
    treatment: Floats | None
    weight: Floats | None
    sigma2: Floats | None
    cluster: NDArray[np.int32] | None  # (ways, rows), numbered from 0 within these rows
    covariates: Floats | None
    absorbed: NDArray[np.int32] | None = None  # numbered like `cluster`

    @property
    def clusters(self) -> list[int]:
        return [] if self.cluster is None else (self.cluster.max(1, initial=0) + 1).tolist()


class Split(NamedTuple):
    """Positions in the sorted rows: `[first, left_stop)` and `[right_start, stop)`."""

    cutoff: float
    first: int
    left_stop: int
    right_start: int
    stop: int

    @property
    def sizes(self) -> tuple[int, int]:
        return self.left_stop - self.first, self.stop - self.right_start

    def sides(self, values: Array, rows: int | None = None) -> tuple[Array, Array]:
        """Views of each side's nearest `rows`, nearest first."""
        left = values[..., self.first : self.left_stop][..., ::-1]
        return left[..., :rows], values[..., self.right_start : self.stop][..., :rows]


def sorted_by_group(study: Study) -> list[tuple[Indices, Floats]]:
    """Each group's usable rows by ascending `x`, and those values."""
    if study.groups is None:
        return [study.score.sorted(study.unusable)]
    rows = np.arange(len(study.x)) if study.unusable is None else np.flatnonzero(~study.unusable)
    codes, count = study.groups.codes[rows], len(study.groups.levels)
    # NumPy sorts 16-bit codes in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    groups = np.split(rows[order], np.cumsum(np.bincount(codes, minlength=count))[:-1])
    return [sort_rows(study.x, own) for own in groups]


def gather(study: Study, rows: Indices, x: Floats, outcome: int = 0) -> SortedRows:
    """The study's other columns in the order `rows`. `outcome` picks among the variances."""
    sigma2 = cluster = covariates = None
    if study.sigma2 is not None:
        sigma2 = study.sigma2[rows, outcome % study.sigma2.shape[1]].transpose(1, 2, 0)
    if study.cluster is not None:
        cluster = _renumbered(study.cluster, rows)
    if study.covariates is not None:
        covariates = gather_columns(study.covariates, rows)
    return SortedRows(
        rows=rows,
        x=x,
        treatment=None if study.treatment is None else study.treatment[rows],
        weight=None if study.weight is None else study.weight[rows],
        sigma2=sigma2,
        cluster=cluster,
        covariates=covariates,
        absorbed=None
        if study.absorbed is None
        else _renumbered(study.absorbed.codes[None], rows)[0],
    )


def _renumbered(codes: Indices, rows: Indices) -> NDArray[np.int32]:
    """Each line of `codes` at `rows`, less the numbers that none of those rows has."""
    taken = codes.take(rows, 1, mode="clip").astype(np.int32)
    for line in taken if len(rows) < codes.shape[1] else ():
        line[:] = (np.cumsum(np.bincount(line) > 0, dtype=np.int32) - 1)[line]
    return taken


def gather_columns(matrix: Floats, rows: Indices) -> Floats:
    """`matrix[rows].T`, read along whichever axis is contiguous."""
    if matrix.shape[1] == 1:
        return take(matrix[:, 0], rows)[None]
    if matrix.strides[0] < matrix.strides[1]:
        return matrix.T.take(rows, axis=1, mode="clip")
    if matrix.strides[1] != matrix.itemsize:
        return matrix[rows].T
    # NumPy gathers twice as fast when each row is one opaque item.
    items = matrix.view(f"V{matrix.shape[1] * matrix.itemsize}")[:, 0]
    return items[rows].view(matrix.dtype).reshape(len(rows), matrix.shape[1]).T


def rows_left_of(x: Floats, cutoff: float, treated: str) -> int:
    """How many sorted rows lie left of the cutoff. `treated` decides for rows exactly on it."""
    return int(x.searchsorted(cutoff, "left" if treated in (">=", "<") else "right"))


def split_at(
    x: Floats,
    cutoff: float,
    treated: str,
    donut: float = 0.0,
    between: tuple[float, float] | None = None,
) -> Split:
    """The two sides of `cutoff`, outside the donut and `between` two other cutoffs."""
    first, stop = (0, len(x)) if between is None else (rows_left_of(x, c, treated) for c in between)
    left_stop = right_start = rows_left_of(x, cutoff, treated)
    if donut:
        # Compare the distances themselves: cutoff + donut may round the other way.
        left_stop = bisect.bisect_right(x, -donut, first, left_stop, key=lambda v: v - cutoff)
        right_start = bisect.bisect_left(x, donut, right_start, stop, key=lambda v: v - cutoff)
    return Split(cutoff, first, left_stop, right_start, stop)


def describe_empty_side(score: Score, x: Floats, split: Split, donut: float) -> str | None:
    """The message for a cutoff with no rows on a side, or `None` if both sides have some."""
    if min(split.sizes):
        return None
    if not len(x):
        return "No complete row with positive weight is left. Check the missing values and weights."
    side, name = "right" if split.sizes[0] else "left", score.name
    if split.first > 0 if side == "left" else split.stop < len(x):
        return (
            f"No rows lie between cutoff {split.cutoff:.12g} and its neighbour on the {side}, to "
            "which isolate=True confines it. Use cutoffs that are further apart."
        )
    if donut and (x[0] < split.cutoff < x[-1]):
        return f"donut={donut:g} leaves no rows on the {side} of the cutoff. Use a smaller donut."
    unit = " days from the cutoff" if score.has_dates else ""
    shift = split.cutoff if score.has_dates else 0
    cutoff = score.cutoff_name if score.cutoffs.size == 1 else f"{split.cutoff:.12g}"
    return (
        f"No rows lie on the {side} side of cutoff={cutoff}: {name} runs from {x[0] - shift:.12g} "
        f"to {x[-1] - shift:.12g}{unit}. Pass a cutoff with rows on both sides."
    )
