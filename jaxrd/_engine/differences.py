"""Differences between the fits of disjoint groups of rows, as one linear estimator each."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxrd._data.specification import Specification
from jaxrd._engine.correction import correct, spread_of
from jaxrd._methods.inference.interval import interval
from jaxrd._methods.inference.small_sample import with_floor
from jaxrd._methods.supremum.scores import Scores
from jaxrd._methods.variance.leverage_adjusted import Spread
from jaxrd._methods.variance.linear_clusters import clustered_covariance
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.types import Array, Floats, Indices

_ADDED = ("max_bias", "n_left", "n_right", "effective_n")


class GroupScores(Scores):
    """Each row's share of its own group's error, in standard errors, and its clusters."""

    def __init__(self, cluster: Indices, groups: int) -> None:
        self._cluster = cluster
        self._by_group = [(np.zeros(0, np.intp), np.zeros(0))] * groups

    def add(self, places: Indices, rows: Sequence[Indices], scores: Floats) -> None:
        sides = [side[: scores.shape[-1]] for side in rows]
        values = np.concatenate([v[: len(side)] for v, side in zip(scores[0], sides, strict=True)])
        self._by_group[places[0]] = np.concatenate(sides)[values != 0], values[values != 0]

    def difference(self, pair: Indices, std_errors: Floats) -> float:
        """The variance of one group's estimate less another's, which have these `std_errors`."""
        (rows, first), (other_rows, second) = (self._by_group[k] for k in pair)
        joined = np.concatenate([first * std_errors[0], second * -std_errors[1]], dtype=np.float64)
        if not len(joined):
            return 0.0
        cluster = self._cluster[:, np.concatenate([rows, other_rows])]
        return float(clustered_covariance(joined[None], cluster)[0, 0])

    def share_clusters(self, pair: Indices) -> bool:
        first, second = (self._cluster[:2, self._by_group[k][0]] for k in pair)
        return any(np.isin(*way).any() for way in zip(first, second, strict=True))


@np.errstate(all="ignore")
def differences(
    fits: Mapping[str, Array], pairs: Indices, scores: GroupScores | None, wanted: Specification
) -> dict[str, Array]:
    """The columns for each of `pairs` (2, k) of fits: the first less the second.

    Those that have no meaning for a difference, such as the bandwidth, are the first fit's.
    """
    both = {name: values[pairs] for name, values in fits.items()}
    columns = {name: values[0] for name, values in both.items()}
    columns |= {name: both[name].sum(0) for name in _ADDED}
    variances = both["std_error"] ** 2
    share = safe_divide(variances, variances.sum(0), 0.5)
    columns["leverage"] = (both["leverage"] * share).max(0)
    columns["pilot_std_error"] = np.hypot(*both["pilot_std_error"])
    estimate, std_error = np.subtract(*both["estimate"]), np.sqrt(_joined(variances, pairs, scores))
    columns |= interval(estimate, std_error, columns["max_bias"], wanted.alpha)._asdict()
    if wanted.method.small_sample:
        spread = _joined_spread(with_floor(spread_of(both), both["value_gap"]), pairs, scores)
        columns |= correct(columns | spread._asdict(), [], wanted)
    return columns


def _joined(variances: Floats, pairs: Indices, scores: GroupScores | None) -> Floats:
    if scores is None:
        return variances.sum(0)
    each = zip(pairs.T, np.sqrt(variances).T, strict=True)
    return np.array([scores.difference(*pair) for pair in each]) + 0 * variances.sum(0)


def _joined_spread(both: Spread, pairs: Indices, scores: GroupScores | None) -> Spread:
    """Cumulants add, and degrees of freedom follow Satterthwaite (1946)."""
    plain, rows, row_freedom, clusters, cluster_freedom, skew, _ = map(np.asarray, both)

    def freedom(variances: Floats, each: Floats) -> Floats:
        return safe_divide(variances.sum(0) ** 2, (variances**2 / each).sum(0), each.min(0))

    shared = np.array([scores is not None and scores.share_clusters(pair) for pair in pairs.T])
    return Spread(
        residual_variance=plain.sum(0),
        row_variance=rows.sum(0),
        row_freedom=freedom(rows, row_freedom),
        # Each group's scores are scaled to its adjusted variance: exact if no cluster is shared.
        cluster_variance=_joined(clusters, pairs, scores),
        cluster_freedom=np.where(
            shared, cluster_freedom.min(0), freedom(clusters, cluster_freedom)
        ),
        skew=safe_divide(np.subtract(*(skew * rows)), rows.sum(0)),
        rare_variance=np.zeros(len(shared)),
    )
