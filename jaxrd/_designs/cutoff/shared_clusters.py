"""Clusters that span a batch's groups, and so link their estimates."""

from collections.abc import Sequence

import numpy as np

from jaxrd._data.study import Study
from jaxrd._methods.supremum.sup_t import Scores
from jaxrd._numerics.types import Floats, Indices


def links_groups(study: Study, rows: Indices) -> bool:
    """Whether any cluster has some of these `rows` in two groups."""
    if study.cluster is None or study.groups is None or not len(rows):
        return False
    groups = study.groups.codes[rows]
    for way in study.cluster[:2, rows]:
        home = np.zeros(way.max() + 1, np.intp)
        home[way] = groups
        if (home[way] != groups).any():
            return True
    return False


class ClusterTotals(Scores):
    """Each fit's scores summed by cluster, for `FitTable.pool`. They also go to any `others`."""

    def __init__(self, cluster: Indices, size: int, others: Scores | None) -> None:
        self._cluster, self._others = cluster.astype(np.int32), others
        self.totals = np.full(size, None, object)

    def add(self, places: Indices, rows: Sequence[Indices], scores: Floats) -> None:
        if self._others is not None:
            self._others.add(places, rows, scores)
        sides = [side[: scores.shape[-1]] for side in rows]
        values = np.concatenate([scores[:, k, : len(side)] for k, side in enumerate(sides)], 1)
        is_used = np.asarray(values.any(0))
        is_used[0] = True  # so that a fit with no error still has a cluster
        cluster = self._cluster[:, np.concatenate(sides)[is_used]]
        # The last way is the finest.
        _, first, cell = np.unique(cluster[-1], return_index=True, return_inverse=True)
        cluster = cluster[:, first]
        for place, own in zip(places, values[:, is_used], strict=True):
            self.totals[place] = cluster, np.bincount(cell, own)
