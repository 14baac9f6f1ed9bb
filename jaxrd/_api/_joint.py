"""A band that covers many fits at once, from the correlation of their errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from jaxrd._api._supremum import sup_t_critical_value
from jaxrd._data.columns import Floats
from jaxrd._data.folding import Job
from jaxrd._data.study import Study
from jaxrd._errors import InputError
from jaxrd._report import text
from jaxrd.core._interval import band

MAX_BAND_ROWS = 4096
_BLOCK_ENTRIES = 1 << 22


def check_band_size(rows: int, remedy: str) -> None:
    if rows > MAX_BAND_ROWS:
        raise InputError(
            f"A band over {rows:,} rows is past the limit of {MAX_BAND_ROWS:,}. {remedy}"
        )


class Scores:
    """Each fit's estimated error, split among independent units: clusters, or else rows.

    A fit touches only its window, so the scores are kept as pieces of a sparse matrix.
    """

    def __init__(self, study: Study, sorted_rows: NDArray[np.intp], size: int) -> None:
        """`sorted_rows` orders the input rows so that each window is a run of them."""
        self._size, self._clustered = size, study.cluster is not None
        if study.cluster is None:
            self._unit = np.zeros(len(study.x), np.int32)
            self._unit[sorted_rows] = np.arange(len(sorted_rows))
        else:
            self._unit = study.cluster.astype(np.int32)
        self._pieces: list[tuple[NDArray[np.intp], NDArray[np.int32], NDArray[np.float32]]] = []

    def add(self, job: Job, fits: NDArray[np.intp], scores: Floats) -> None:
        """Keep those of a job's `scores`, (fits, sides, rows), that `fits` picks."""
        scores = scores[: len(fits)] if fits[-1] == len(fits) - 1 else scores[fits]
        left, right = job.split.sides(job.rows.rows, scores.shape[-1])
        units = self._unit[np.concatenate([left[::-1], right])]
        parts = [scores[:, 0, : len(left)][:, ::-1], scores[:, 1, : len(right)]]
        values = np.concatenate(parts, axis=1, dtype=np.float32)
        if self._clustered:
            order = np.argsort(units)
            units, starts = np.unique(units[order], return_index=True)
            values = np.add.reduceat(values[:, order], starts, axis=1)
        self._pieces.append((job.places[fits], units, values))

    def covariance(self) -> Floats:
        """The products of the scores, a block of units at a time among the fits that touch it."""
        total = np.zeros((self._size, self._size))
        first, last = np.array([(units[0], units[-1]) for _, units, _ in self._pieces]).T
        step = _BLOCK_ENTRIES // max(self._size, 256)
        for start in range(first.min(), last.max() + 1, step):
            pieces = [
                self._pieces[i] for i in np.flatnonzero((first < start + step) & (last >= start))
            ]
            if not pieces:
                continue
            places = np.concatenate([piece[0] for piece in pieces])
            block, row = np.zeros((len(places), step), np.float32), 0
            for _, units, values in pieces:
                low, high = units.searchsorted([start, start + step])
                where: Any = units[low:high] - start
                if high > low and where[-1] - where[0] == high - low - 1:
                    where = slice(where[0], where[-1] + 1)
                block[row : row + len(values), where] = values[:, low:high]
                row += len(values)
            total[np.ix_(places, places)] += block @ block.T
        return total

    def band(
        self, columns: Mapping[str, Any], alpha: float, seed: int, mesh: Mesh | None
    ) -> dict[str, Any]:
        """`FitTable`'s band fields. They are NaN for rows that were not fitted."""
        critical = np.nan
        if self._pieces:
            critical = sup_t_critical_value(self.covariance(), alpha=alpha, seed=seed, mesh=mesh)
        lower, upper = band(
            columns["estimate"], columns["std_error"], columns["max_bias"], critical
        )
        return {"band_lower": lower, "band_upper": upper, "band_critical_value": float(critical)}


def explain_band(alpha: float, critical_value: float, over: str) -> str:
    return (
        f"The band covers {over} at once with probability {text.level(alpha)}. It is the estimate "
        f"± (worst-case bias + {critical_value:.3f} standard errors)."
    )
