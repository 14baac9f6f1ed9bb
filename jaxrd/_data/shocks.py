"""Whether the rows at one value of a score share a shock, as a village's or a day's do.

The values are cut into small blocks of neighbours, and a polynomial is fitted to each block's
means. With independent rows and a smooth mean, what it leaves is explained by the variance within
values: that is a lack-of-fit F test, whose F estimates how many times too small the variance of an
estimate is. Most blocks must fail it, so a few jumps or kinks in the mean are not taken for shocks.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from jaxrd._numerics.types import Flags, Floats, Indices

BLOCK = 8  # values of one score
_MOST_BLOCKS = 16  # on a side
_MOST_ROWS, _MOST_ROWS_ADJUSTED = 1_000_000, 5_000_000  # the second counts each covariate's too
_FEWEST_DEGREES = 4  # within a block's values
# In standard deviations: what one block can count for, and what all must show, after the lower
# polynomial and after the higher.
_MOST_OF_A_BLOCK, _CONVINCING, _STILL_THERE = 2.6, 3.3, 2.0
# Most blocks' F must be what this share of variance in common would give, within these limits.
# With hundreds of rows to a value, real means are seldom quite smooth.
_LEAST_SHARED, _INFLATIONS = 0.008, (1.5, 5.0)
# A higher polynomial leaves far less of a smooth curve, and as much of shocks.
_LEAST_SHARE_LEFT = 0.2


class Controls(NamedTuple):
    """Columns whose part in the outcome the fit removes, so that it is no shock."""

    columns: tuple[Floats, ...] = ()  # each (rows,) or (rows, k)
    levels: Indices | None = None  # of an absorbed label


class Blocks(NamedTuple):
    """Arrays are (blocks, values), and `places` ends in an axis of scores."""

    places: Floats
    means: Floats
    rows: Floats
    variance: Floats  # (blocks,), of one row
    freedom: Floats  # (blocks,), of that variance


def along_one_score(
    order: Indices, x: Floats, y: Floats, point: float, cutoffs: Floats, controls: Controls
) -> bool:
    """`x` ascends, and `order` has its rows' positions in `y` and `controls`."""
    starts = np.flatnonzero(np.concatenate([[True], x[1:] != x[:-1], [True]]))
    values = x[starts[:-1]]
    cells = blocks_beside(int(values.searchsorted(point)), len(values), point in values)
    low, high = values[cells].min(1), values[cells].max(1)
    cells = cells[
        np.sort(cutoffs).searchsorted(low) == np.sort(cutoffs).searchsorted(high, "right")
    ]
    if len(cells) < 2:
        return False
    first, stop = cells.min(), cells.max() + 1
    rows, sizes = order[starts[first] : starts[stop]], np.diff(starts[first : stop + 1])
    places = values[first:stop, None]
    return _has_shocks(rows, sizes, places, places[:, 0] > point, cells - first, y, controls)


def blocks_beside(split: int, count: int, skips: bool = False) -> Indices:
    """(blocks, `BLOCK`) positions, outwards from `split`. It `skips` one on the cutoff."""
    sides = np.arange(split)[::-1], np.arange(split + skips, count)
    whole = [side[: BLOCK * min(len(side) // BLOCK, _MOST_BLOCKS)] for side in sides]
    return np.concatenate(whole).reshape(-1, BLOCK)


def among_several_scores(
    scores: Floats, key: Floats, treated: Flags, y: Floats, controls: Controls
) -> bool:
    """`key` is tied where all of the `scores` are, and NaN in rows that are not to be used."""
    order = np.flatnonzero(key == key)
    order = order[np.lexsort((key[order], treated[order]))]
    is_new = (np.diff(key[order]) != 0) | (treated[order[1:]] != treated[order[:-1]])
    starts = np.flatnonzero(np.concatenate([[True], is_new, [True]]))
    places, side = scores[order[starts[:-1]]], treated[order[starts[:-1]]]
    places = (places - places.mean(0)) / np.where(np.ptp(places, axis=0) > 0, places.std(0), 1)
    size = math.comb(scores.shape[1] + _degrees(scores.shape[1])[1], scores.shape[1]) + 2
    cells = [
        block for own in (side, ~side) for block in _neighbours(places, np.flatnonzero(own), size)
    ]
    if len(cells) < 2:
        return False
    spread = np.array(cells[:: len(cells) // (4 * _MOST_BLOCKS) + 1])
    return _has_shocks(order, np.diff(starts), places, side, spread, y, controls)


def _neighbours(places: Floats, cells: Indices, size: int) -> list[Indices]:
    """Blocks of `size`, by halving along the widest score. Of very many, only some are kept."""
    if len(cells) < size:
        return []
    cells = cells[places[cells, np.ptp(places[cells], axis=0).argmax()].argsort(kind="stable")]
    if len(cells) < 2 * size:
        return [cells[:size]]
    if len(cells) > 4 * _MOST_BLOCKS * size:
        return _neighbours(places, cells[len(cells) // 4 : -len(cells) // 4], size)
    half = len(cells) // size // 2 * size
    return _neighbours(places, cells[:half], size) + _neighbours(places, cells[half:], size)


def _has_shocks(
    rows: Indices,
    sizes: Indices,
    places: Floats,
    side: Flags,
    cells: Indices,
    y: Floats,
    controls: Controls,
) -> bool:
    """`rows` are grouped by value, `sizes` to each. `cells` has the values of each block."""
    codes = np.repeat(np.arange(len(sizes)), sizes)

    def usable(most: int) -> tuple[Indices, Indices]:
        step = len(rows) // most + 1
        kept = ~np.isnan(y[rows[::step]])
        return rows[::step][kept], codes[::step][kept]

    used, own = usable(_MOST_ROWS)
    if not are_rough(_summarise(y[used], own, places, cells)):
        return False
    if not controls.columns and controls.levels is None:
        return True
    width = sum(column[0].size for column in controls.columns) + 8 * places.shape[1]
    used, own = usable(_MOST_ROWS_ADJUSTED // width)
    left = _net_of(controls, used, y[used], places[own], side[own])
    return are_rough(_summarise(left, own, places, cells))


def _net_of(controls: Controls, rows: Indices, y: Floats, places: Floats, side: Flags) -> Floats:
    """`y` less the controls' part in a regression that also has a cubic on each side."""
    scaled = (places - places.mean(0)) / (np.ptp(places, axis=0) + 1e-300)
    cubic = np.column_stack([np.ones(len(y)), scaled, scaled**2, scaled**3])
    trend = np.column_stack([cubic * side[:, None], cubic * ~side[:, None]])
    table = np.column_stack([y, trend, *(column[rows] for column in controls.columns)])
    if controls.levels is not None:
        levels = controls.levels[rows]
        means = np.array([np.bincount(levels, column) for column in table.T]).T
        table -= means[levels] / np.bincount(levels)[levels, None]
    else:
        table -= table.mean(0)
    lengths = np.linalg.norm(table[:, 1:], axis=0) + 1e-300
    unit = table[:, 1:] / lengths
    slopes = np.linalg.lstsq(unit.T @ unit, unit.T @ table[:, 0], rcond=1e-12)[0]
    return table[:, 0] - unit @ slopes + trend @ (slopes / lengths)[: trend.shape[1]]


def _summarise(y: Floats, codes: Indices, places: Floats, cells: Indices) -> Blocks:
    y = y / (np.abs(y).max(initial=0) or 1)
    rows = np.bincount(codes, minlength=len(places)).astype(np.float64)
    means = np.bincount(codes, y, len(places)) / np.maximum(rows, 1)
    squares = np.bincount(codes, (y - means[codes]) ** 2, len(places))[cells].sum(1)
    freedom = np.maximum(rows - 1, 0)[cells].sum(1)
    variance = squares / np.maximum(freedom, 1)
    # Where the score determines the outcome there is no noise to compare with, and no shock.
    has_ties = freedom >= _FEWEST_DEGREES
    kept = has_ties & (variance > 1e-24)
    kept &= 2 * kept.sum() > has_ties.sum()
    cells = cells[kept]
    return Blocks(places[cells], means[cells], rows[cells], variance[kept], freedom[kept])


def _degrees(scores: int) -> tuple[int, int]:
    return (3, 5) if scores == 1 else (2, 3)


def are_rough(blocks: Blocks) -> bool:
    """Whether the means stray from any smooth curve, by far more than their variance explains."""
    if len(blocks.means) < 2:
        return False
    lower, higher = _degrees(blocks.places.shape[-1])
    ratio, evidence = _lack_of_fit(blocks, lower)
    notable = np.clip(1 + _LEAST_SHARED * blocks.rows.mean(1), *_INFLATIONS)
    if evidence < _CONVINCING or np.mean(ratio > notable) <= 0.5:
        return False
    left, evidence = _lack_of_fit(blocks, higher)
    return bool(evidence > _STILL_THERE and np.median(left / (ratio + 1e-300)) > _LEAST_SHARE_LEFT)


def _lack_of_fit(blocks: Blocks, degree: int) -> tuple[Floats, float]:
    """Each block's F, and the standard normal score that they add up to."""
    places, means, rows, variance, freedom = blocks
    places = places - places.mean(1, keepdims=True)
    places = places / (np.abs(places).max(1, keepdims=True) + 1e-300)
    columns = [np.ones_like(means), *np.moveaxis(places, -1, 0)]
    terms = itertools.combinations_with_replacement(columns, degree)
    root = np.sqrt(rows)
    basis, lengths, _ = np.linalg.svd(
        np.stack([math.prod(term, start=root) for term in terms], -1), full_matrices=False
    )
    spans = lengths > 1e-10 * lengths[:, :1]
    scaled = root * (means - means[:, :1])
    fitted = np.einsum("bvk,bk->bv", basis, np.einsum("bvk,bv->bk", basis, scaled) * spans)
    spare = np.maximum(np.count_nonzero(rows, axis=1) - spans.sum(1), 1)
    ratio = ((scaled - fitted) ** 2).sum(1) / spare / variance
    # Paulson's (1942) approximation to the normal score of an F.
    above, below, cube_root = 2 / (9 * spare), 2 / (9 * freedom), np.cbrt(ratio)
    scores = ((1 - below) * cube_root - (1 - above)) / np.sqrt(above + below * cube_root**2)
    return ratio, float(np.minimum(scores, _MOST_OF_A_BLOCK).sum() / math.sqrt(len(scores)))
