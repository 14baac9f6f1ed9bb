"""How the rows were sampled: their weights and their clusters."""

from typing import NamedTuple

import numpy as np

from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import Column, Columns
from jaxrd._errors import InputError
from jaxrd._numerics.types import Floats, Indices


class Sampling(NamedTuple):
    weight: Floats | None
    is_survey: bool  # whether the weights are sampling weights, and not the sizes of cells
    # (ways, rows): codes for one way of clustering, or for two and then their intersection.
    cluster: Indices | None

    def positive_among(self, rows: Indices | None) -> Indices | None:
        """Those of `rows` whose weight is not 0. `None` stands for every row."""
        if self.weight is None or self.weight.all():
            return rows
        return np.flatnonzero(self.weight) if rows is None else rows[self.weight[rows] > 0]

    def of(self, rows: Indices | slice) -> "Sampling":
        weight = None if self.weight is None else self.weight[rows]
        return Sampling(
            weight, self.is_survey, None if self.cluster is None else self.cluster[:, rows]
        )


def read_sampling(
    inputs: Inputs, weights: Column | None, survey_weights: Column | None, cluster: Columns | None
) -> Sampling:
    if weights is not None and survey_weights is not None:
        raise InputError(
            "weights and survey_weights were both given. Pass weights if a row is the mean of that "
            "many observations, or survey_weights if it stands for that many in the population."
        )
    weight = None if weights is None else inputs.non_negative("weights", weights)
    if survey_weights is not None:
        weight = inputs.non_negative("survey_weights", survey_weights)
        weight = weight / (np.fmax.reduce(weight) or 1)  # their scale means nothing
    codes = None if cluster is None else _read_clusters(inputs, cluster)
    return Sampling(weight, survey_weights is not None, codes)


def _read_clusters(inputs: Inputs, cluster: Columns) -> Indices:
    ways = [labels.codes for labels in inputs.label_columns("cluster", cluster)]
    if len(ways) > 2:
        raise InputError(
            f"cluster has {len(ways)} columns, but errors can be clustered in at most two ways. To "
            "cluster on a combination of columns, make one label of them, as with "
            "data.groupby(['a', 'b']).ngroup()."
        )
    if len(ways) == 2:
        first, second = ways
        ways.append(np.unique(first * (second.max() + 2) + second, return_inverse=True)[1])
    return np.array(ways)
