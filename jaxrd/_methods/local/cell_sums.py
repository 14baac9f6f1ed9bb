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
        """Of one side's, as (columns, columns, cells). A lone row takes its neighbours' spread."""
        letters, rows, squares = self.letters, self.rows, self.sums["ww"]
        places, is_spread = np.arange(len(rows)), (rows > 1) | (rows.max() == 1)

        def entry(j: int, k: int) -> Floats:
            by_row = self._scatter(letters[j], letters[k]) / squares * safe_divide(rows, rows - 1)
            by_row = np.interp(places, places[is_spread], by_row[is_spread])
            return squares / self.sums["w"] ** 2 * (np.maximum(by_row, 0) if j == k else by_row)

        return symmetric(entry, len(letters))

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
