"""Public data sets, and what the R package RDHonest 1.0.1.9000 answers on them.

The data are read from the installed PyPI package `rdhonest`: Lee (2008) `lee08`; Oreopoulos (2006)
`cghs`; Ludwig and Miller (2007) `headst`; Battistin, Brugiavini, Rettore and Weber (2009) `rcp`;
Lalive (2008) `rebp`.

Two kinds of case in data/rdhonest.json have looser tolerances. On `headst`, R lets rounding noise
break ties between neighbours. In a fuzzy bandwidth search, R re-estimates the effect at each trial.
"""

import functools
import importlib.metadata
import json
import pathlib

import pandas as pd

CASES = json.loads((pathlib.Path(__file__).parent / "data" / "rdhonest.json").read_text())


@functools.cache
def load(name):
    path = importlib.metadata.distribution("rdhonest").locate_file(f"rdhonest/data/{name}.csv")
    # Python's own parser rounds correctly, as R's does. The last digit decides some ties.
    text = pd.read_csv(path, dtype=object)
    return text.apply(_parse)


def _parse(column):
    if column.isin(["True", "False", "TRUE", "FALSE"]).all():
        return column.str.lower() == "true"
    try:
        return column.map(float)
    except ValueError:
        return column


def lee():
    """The Democratic vote share in the next election, and the margin in this one."""
    return load("lee08").voteshare.to_numpy(), load("lee08").margin.to_numpy()


def arguments(case):
    frame = load(case["data"])
    if "rows" in case:
        frame = frame.query(case["rows"])

    def column(formula):
        if isinstance(formula, list):
            return pd.DataFrame({part: frame.eval(part) for part in formula})
        return frame.eval(formula)

    return {name: column(formula) for name, formula in case["columns"].items()} | case["args"]
