"""Every public function still reports what `tests/data/snapshot.json` holds."""

import inspect
import json

import matplotlib
import pytest

import jaxrd
from tests.catalogue import CALLS, SNAPSHOT, report

matplotlib.use("Agg")
EXPECTED = json.loads(SNAPSHOT.read_text("utf-8"))


def leaves(value, path=""):
    if isinstance(value, dict | list):
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(entry, f"{path}/{key}")
    else:
        yield path, value


def test_the_catalogue_calls_every_public_function():
    public = {name for name in jaxrd.__all__ if inspect.isfunction(getattr(jaxrd, name))}
    assert {function for function, *_ in CALLS.values()} == public


@pytest.mark.parametrize("name", CALLS)
def test_numbers_and_words_are_those_of_the_snapshot(name):
    found, expected = report(name), EXPECTED[name]
    assert found["words"] == expected["words"]
    assert dict(leaves(found["numbers"])) == {
        path: pytest.approx(value, rel=1e-5, abs=1e-7) if isinstance(value, float) else value
        for path, value in leaves(expected["numbers"])
    }
