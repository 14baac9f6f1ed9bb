"""Whether a column that should mark a region of the scores marks who took the treatment.

In a region, the closer two rows are the less often their labels differ, however the border bends.
Under take-up, the nearest row differs about as often as one much further away; and if few
rows fail to comply, those few are surrounded by the other group.
"""

import math
from collections.abc import Iterator

import numpy as np

from jaxrd._data import probe
from jaxrd._data.region import Region
from jaxrd._errors import Notice, warn
from jaxrd._numerics.arithmetic import safe_divide
from jaxrd._numerics.types import Flags, Floats, Indices

_ROWS, _MOST_POINTS = 1000, 3
_ROWS_OF_A_PANEL, _MOSTLY_DISTINCT = 30_000, 0.7
_TINY = 1e-8
_FAR_RANK_A_SCORE = 12
# Of the far neighbours' disagreements, the nearest ones have 0.2 to 0.5 in a region and 1 in a mix.
_MIXED_SHARE, _STANDARD_ERRORS = 0.6, 3.0
_SURROUNDED, _FEWEST_SURROUNDED = 0.85, 8  # a share of a row's neighbours, and a count of such rows
_MIXED = Notice(
    "take_up",
    "Treated and untreated rows are mixed at the same scores, so treated does not mark a region. "
    "If it marks who took the treatment, the estimate compares takers with the rest, and is not "
    "the effect. Pass the eligible region as treated, and in honest or honest_boundary pass "
    "take-up as treatment=. Otherwise check that x holds every score that decides treatment.",
)


def checked_for_take_up(region: Region, points: Floats) -> Region:
    """The region, with a warning if its groups are mixed around any of a few of the `points`."""
    if region.specification.treated is not None:
        return region
    for point in points[np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).astype(int))]:
        with np.errstate(over="ignore"):
            distance = np.square(region.x - point) @ np.square(region.scale)
        if any(
            _are_mixed(region.x[near], region.treated[near]) for near in _near(region, distance)
        ):
            warn(_MIXED.text)
            notices = [*region.study.notices, _MIXED]
            return region._replace(study=region.study._replace(notices=notices))
    return region


def _near(region: Region, distance: Floats) -> Iterator[Indices]:
    """The nearest rows, and then one of each kind: a panel's rows are their own neighbours."""
    near = distance.argpartition(min(_ROWS, len(distance) - 1))[:_ROWS]
    yield near
    if len(np.unique(distance[near])) < len(near) * _MOSTLY_DISTINCT:
        near = distance.argpartition(min(_ROWS_OF_A_PANEL, len(distance) - 1))[:_ROWS_OF_A_PANEL]
        key = probe.row_keys(region.x[near])
        near = near[np.unique(key + 1j * region.treated[near], return_index=True)[1]]
        yield near[distance[near].argsort()[:_ROWS]]


def _are_mixed(x: Floats, treated: Flags) -> bool:
    far_rank = _FAR_RANK_A_SCORE * x.shape[1]
    if len(x) < 4 * far_rank or _one_score_separates(x, treated):
        return False
    # Long tails can hide a border among the scores, and two scores' likeness among their ranks.
    ranks = np.column_stack([np.sort(score).searchsorted(score) for score in x.T])
    return all(_neighbors_differ(_evenly_spread(v), treated, far_rank) for v in (ranks, x))


def _neighbors_differ(x: Floats, treated: Flags, far_rank: int) -> bool:
    from scipy.spatial import cKDTree

    differs = treated[cKDTree(x).query(x, far_rank + 1)[1][:, 1:]] != treated[:, None]
    if np.count_nonzero(differs.mean(1) >= _SURROUNDED) >= _FEWEST_SURROUNDED:
        return True
    # Rows are often each other's nearest, which doubles the variance of the count.
    expected = _MIXED_SHARE * differs[:, -4:].sum() / 4
    return bool(differs[:, 0].sum() > expected + _STANDARD_ERRORS * math.sqrt(2 * expected + 2))


def _one_score_separates(x: Floats, treated: Flags) -> bool:
    """The usual case, which needs no search."""
    inside, outside = x[treated], x[~treated]
    if not len(inside) or not len(outside):
        return True
    return bool(((inside.min(0) > outside.max(0)) | (inside.max(0) < outside.min(0))).any())


def _evenly_spread(x: Floats) -> Floats:
    """Uncorrelated, and with the same spread in every direction in which there is any."""
    centred = x - x[0]
    scaled = safe_divide(centred - centred.mean(0), np.ptp(centred, axis=0))
    axes, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    # Ties are broken at random, and not by the order of the rows, which may follow treatment.
    return axes * (sizes > _TINY) + np.random.default_rng(0).uniform(0, _TINY, x.shape)
