"""Columns of labels from every library, and the one that a fit absorbs."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from jaxrd._data import ordering
from jaxrd._data.inputs import Inputs
from jaxrd._data.keywords import FitOptions
from tests.helpers import read_study, sample

NAMES = ["b", None, "c", "a", "b"]


@pytest.mark.parametrize(
    "column",
    [
        NAMES,
        pd.Series(NAMES),
        pd.Series(NAMES, dtype=object),
        pd.Series(NAMES, dtype=pd.ArrowDtype(pa.string())),
        pd.Categorical(NAMES, ["a", "unused", "b", "c"]),
        pl.Series(NAMES),
        pl.Series(NAMES, dtype=pl.Categorical),
        pl.Series(NAMES, dtype=pl.Enum(["c", "b", "a"])),
        pa.array(NAMES),
        pa.array(NAMES).dictionary_encode(),
        pa.chunked_array([NAMES[:2], NAMES[2:]]),
    ],
)
def test_every_library_gives_the_same_codes(column):
    codes, levels = Inputs().labels("by", column)
    assert (codes.tolist(), levels) == ([1, -1, 2, 0, 1], ["a", "b", "c"])


def test_levels_too_rare_to_be_in_a_sample_are_found():
    text = np.array(["m", "q"] * 10_000)
    text[[1, 7, 13]] = "z", "a", "n"
    codes, levels = Inputs().labels("by", text)
    assert levels == ["a", "m", "n", "q", "z"]
    np.testing.assert_array_equal(np.array(levels)[codes], text)


def test_the_labels_with_the_most_levels_are_absorbed():
    (y, x), row = sample(), np.arange(600)
    labels = {name: np.char.add("s", (row % k).astype(str)) for name, k in [("a", 21), ("b", 50)]}
    study = read_study(y, x, FitOptions(covariates=labels))
    assert (study.names.absorbed, len(study.names.covariates)) == ("b", 20)
    rows = np.array([3, 53, 7, 10])  # s3, s3, s7 and s10, which sorts first
    assert ordering.gather(study, rows, x[rows]).absorbed.tolist() == [1, 1, 2, 0]
    assert read_study(y, x, FitOptions(covariates=labels["a"])).covariates is None
    assert read_study(y, x, FitOptions(covariates=labels), absorbs=False).absorbed is None
    few = pd.Categorical(row % 20)
    assert read_study(y, x, FitOptions(covariates=few)).absorbed is None
