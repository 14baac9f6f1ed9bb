"""Neighbours found piece by piece are those found at once."""

import pytest

import jaxrd
from jaxrd._methods.variance import neighbors
from tests.helpers import applied, assert_same


@pytest.mark.parametrize("decimals", [None, 3, 1])
@pytest.mark.parametrize("option", ["treatment", "weights"])
def test_pieces_change_nothing(decimals, option, monkeypatch):
    columns = applied(6000, decimals=decimals)
    options = {"data": columns, "h": 0.9, "M": 0, "neighbors": 5, option: option}
    whole = jaxrd.honest("y", "x", **options)
    monkeypatch.setattr(neighbors, "_ROWS_AT_ONCE", 50)
    assert_same(jaxrd.honest("y", "x", **options), whole, 1e-12)
