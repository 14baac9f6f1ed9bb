"""A band that covers many fits at once, from the correlation of their errors."""

import bisect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from jaxrd._api._supremum import sup_t_critical_value
from jaxrd._api._verdicts import rests_on_few_units
from jaxrd._data.columns import Floats
from jaxrd._data.folding import Job
from jaxrd._data.study import Study
from jaxrd._errors import InputError
from jaxrd._report import text
from jaxrd.core._interval import band

MAX_BAND_ROWS = 4096
_BLOCK_ENTRIES = 1 << 21


def check_band_size(rows: int, remedy: str) -> None:
    if rows > MAX_BAND_ROWS:
        raise InputError(
            f"A band over {rows:,} rows is past the limit of {MAX_BAND_ROWS:,}. {remedy}"
        )


class _Piece(NamedTuple):
    """The scores of some fits, as parts of (ascending units, values by fit and unit)."""

    places: NDArray[np.intp]
    parts: list[tuple[NDArray[Any], NDArray[Any]]]

    def copy_to(self, block: NDArray[np.float32], start: int) -> None:
        """Fill in a dense block whose first column is the unit `start`."""
        for units, values in self.parts:
            low, high = (
                bisect.bisect_left(units, unit) for unit in (start, start + block.shape[1])
            )
            if high == low:
                continue
            where: Any = slice(units[low] - start, units[high - 1] - start + 1)
            if where.stop - where.start > high - low:  # the units have gaps
                where = units[low:high] - start
            block[:, where] = values[:, low:high]


class Scores:
    """Each fit's estimated error, split among independent units: clusters, or else rows.

    A fit touches only its window, so the scores are kept as pieces of a sparse matrix.
    """

    def __init__(self, study: Study, se: str, sorted_rows: NDArray[np.intp], size: int) -> None:
        """`sorted_rows` orders the input rows so that each window is a run of them."""
        self._size, self._clustered = size, study.cluster is not None
        # Known variances give the exact correlation between fits of one outcome.
        self.kind = "spreads" if se == "supplied" and len(study.outcomes.names) == 1 else "scores"
        if study.cluster is None:
            self._unit = np.zeros(len(study.x), np.int32)
            self._unit[sorted_rows] = np.arange(len(sorted_rows))
        else:
            self._unit = study.cluster.astype(np.int32)
        self._pieces: list[_Piece] = []

    def add(self, job: Job, fits: NDArray[np.intp], scores: Floats) -> None:
        """Keep those of a job's `scores`, (fits, sides, rows), that `fits` picks."""
        scores = scores[: len(fits)] if fits[-1] == len(fits) - 1 else scores[fits]
        left, right = (self._unit[r] for r in job.split.sides(job.rows.rows, scores.shape[-1]))
        parts = [
            (left[::-1], scores[:, 0, : len(left)][:, ::-1]),
            (right, scores[:, 1, : len(right)]),
        ]
        if self._clustered:
            units, values = (np.concatenate(both, axis=-1) for both in zip(*parts, strict=True))
            order = np.argsort(units)
            units, starts = np.unique(units[order], return_index=True)
            parts = [(units, np.add.reduceat(values[:, order], starts, axis=1))]
        self._pieces.append(_Piece(job.places[fits], parts))

    def covariance(self) -> Floats:
        """The products of the scores, a block of units at a time among the fits that touch it."""
        total = np.zeros((self._size, self._size))
        first, last = np.array([(p.parts[0][0][0], p.parts[-1][0][-1]) for p in self._pieces]).T
        step = _BLOCK_ENTRIES // max(self._size, 256)
        for start in range(first.min(), last.max() + 1, step):
            touching = np.flatnonzero((first < start + step) & (last >= start))
            if len(touching):
                pieces = [self._pieces[i] for i in touching]
                places = np.concatenate([piece.places for piece in pieces])
                block = np.zeros((len(places), step), np.float32)
                ends = np.cumsum([len(piece.places) for piece in pieces])
                for piece, rows in zip(pieces, np.split(block, ends[:-1]), strict=True):
                    piece.copy_to(rows, start)
                total[np.ix_(places, places)] += block @ block.T
        return total

    def band(
        self, columns: Mapping[str, Any], alpha: float, seed: int, mesh: Mesh | None
    ) -> dict[str, Any]:
        """`FitTable`'s band fields. They are NaN for rows that were not fitted."""
        critical = np.nan
        if self._pieces:
            covariance = self.covariance()
            if self.kind == "scores":
                # Chance correlations would narrow the band. Independence is valid for any truth.
                trusted = ~rests_on_few_units(columns)
                covariance = covariance * np.outer(trusted, trusted) + np.diag(~trusted)
            critical = sup_t_critical_value(covariance, alpha=alpha, seed=seed, mesh=mesh)
        lower, upper = band(
            columns["estimate"], columns["std_error"], columns["max_bias"], critical
        )
        return {"band_lower": lower, "band_upper": upper, "band_critical_value": float(critical)}


def explain_band(alpha: float, critical_value: float, over: str) -> str:
    return (
        f"The band covers {over} at once with probability {text.level(alpha)}. It is the estimate "
        f"± (worst-case bias + {critical_value:.3f} standard errors)."
    )
