"""Rows that are known only by their sums within narrow cells of distance.

Each cell stands at its mean distance. A power of that errs by the square of the cell's relative
width, so cells 0.07% wide serve the rule of thumb, the pilot and the search as the rows would.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jaxrd._methods.local.layouts import COLUMNS
from jaxrd._methods.local.problem import NEAREST, Sample
from jaxrd._numerics.arithmetic import safe_divide, safe_sqrt, symmetric
from jaxrd._numerics.running_sums import Factor
from jaxrd._numerics.types import Floats, Indices

_FEWEST_IN_A_BLOCK, _FEWEST_POOLED, _PLENTY, _PRECISION = 8, 500, 20_000, 0.1


def factors_for(columns: int) -> list[Factor]:
    """What each cell sums: its rows, weight `w`, distance `x`, and products of the columns."""
    letters = COLUMNS[:columns]
    products = ["", *letters, *map("".join, itertools.combinations_with_replacement(letters, 2))]
    return ["", "wx", *(weight + product for weight in ("w", "ww") for product in products)]


class CellSums(NamedTuple):
    """Arrays are (sides, groups, cells), nearest first, or (cells,) for one side of one group.

    Padding comes last, and has no rows.
    """

    sums: dict[Factor, Floats]
    least: Floats  # distance
    greatest: Floats

    @property
    def rows(self) -> Floats:
        return self.sums[""]

    @property
    def letters(self) -> str:
        return "".join(letter for letter in COLUMNS if f"w{letter}" in self.sums)

    @property
    def distance(self) -> Floats:
        """The mean. That of tied rows is exactly theirs."""
        mean = np.clip(self.mean("x"), self.least, self.greatest)
        return np.where(self.rows > 0, mean, np.inf)

    def mean(self, letter: str) -> Floats:
        return safe_divide(self.sums[f"w{letter}"], self.sums["w"])

    def _scatter(self, a: str, b: str) -> Floats:
        """`Σ w² (a - mean) (b - mean)`."""
        sums, mean_a, mean_b = self.sums, self.mean(a), self.mean(b)
        about_a = sums[f"ww{a}{b}"] - mean_a * sums[f"ww{b}"]
        return about_a - mean_b * (sums[f"ww{a}"] - mean_a * sums["ww"])

    def spread(self, letter: str) -> Floats:
        """`Σ w² (value - mean)**k` for `k` from 0 to 2."""
        drift = self.sums[f"ww{letter}"] - self.mean(letter) * self.sums["ww"]
        return np.array([self.sums["ww"], drift, np.maximum(self._scatter(letter, letter), 0)])

    def sd(self, letter: str) -> float:
        """Over all rows."""
        mass, total, squares = (self.sums["w" + letter * k].sum() for k in range(3))
        return float(safe_sqrt(safe_divide(squares - total * safe_divide(total, mass), mass)))

    def covariance_of_means(self) -> Floats:
        """Of one side's, as (columns, columns, cells), from the scatter within blocks of cells."""
        letters, rows, squares, mass = self.letters, self.rows, self.sums["ww"], self.sums["w"]
        # Heavy rows pull a block's mean to themselves. This size keeps that to 1% of an error.
        inequality = rows.sum() * squares.sum() / mass.sum() ** 2
        size = _FEWEST_IN_A_BLOCK + 100 * (inequality**2 - 1)
        _, starts, block = np.unique((rows.cumsum() - rows) // size, True, True)
        blocks = self.merged(starts)
        scatter = symmetric(lambda j, k: blocks._scatter(letters[j], letters[k]), len(letters))
        freedom = blocks.sums["ww"] * (1 - 1 / blocks.rows)
        return _pooled(scatter, freedom, blocks.rows)[..., block] * squares / mass**2

    def side(self, side: int) -> "CellSums":
        """Of the first group, without padding."""
        used = (side, 0, self.rows[side, 0] > 0)
        return CellSums({f: v[used] for f, v in self.sums.items()}, *(v[used] for v in self[1:]))

    def merged(self, starts: Indices) -> "CellSums":
        """One side's runs of cells from each of `starts` on, as single cells."""
        sums = {factor: np.add.reduceat(values, starts) for factor, values in self.sums.items()}
        return CellSums(sums, self.least[starts], np.maximum.reduceat(self.greatest, starts))

    def as_sample(self) -> Sample:
        """With a weighted row for each cell, and an axis of groups."""
        distance, means = self.distance, [self.mean(letter) for letter in self.letters]
        return Sample(
            distance=distance,
            outcome=means[0],
            nearest=distance[..., :NEAREST],
            reach=np.where(self.rows > 0, self.greatest, 0).max(-1),
            treatment=means[1] if len(means) > 1 else None,
            weight=self.sums["w"],
            totals=self.sums,
        )


def _pooled(scatter: Floats, freedom: Floats, rows: Floats) -> Floats:
    """Each block's `scatter / freedom`, over the fewest neighbours that make it precise.

    A search would take noise in these for fact, and settle where an event happens to be absent.
    """
    own, places = np.maximum(scatter.diagonal().T, 0), np.arange(len(rows))
    found, is_open = np.zeros_like(scatter), np.ones(len(rows), bool)
    for reach in (0, *2 ** np.arange(len(rows).bit_length() + 1)):
        first, stop = np.maximum(places - reach, 0), np.minimum(places + reach + 1, len(rows))

        def near(values: Floats, first: Indices = first, stop: Indices = stop) -> Floats:
            running = np.insert(values.cumsum(-1), 0, 0, -1)
            return running[..., stop] - running[..., first]

        found[..., is_open] = safe_divide(near(scatter), near(freedom))[..., is_open]
        total, count, mean = near(own), near(rows), safe_divide(near(own), near(freedom))
        error = near(own**2) - 2 * mean * near(own * freedom) + mean**2 * near(freedom**2)
        agree = (error < (_PRECISION * total) ** 2) & (count >= _FEWEST_POOLED) & (reach > 1)
        is_plenty = (count >= _PLENTY) & (total > 1e-9 * own.sum(-1, keepdims=True))
        is_open &= ~(agree | is_plenty | ~own.any(-1, keepdims=True)).all(0)
    return found
