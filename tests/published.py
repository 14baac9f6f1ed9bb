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

import numpy as np
import pandas as pd

CASES = json.loads((pathlib.Path(__file__).parent / "data" / "rdhonest.json").read_text())

# Cases for small samples, kinks, densities and several scores. Each says where its answer is from.
DESIGNS = json.loads((pathlib.Path(__file__).parent / "data" / "designs.json").read_text())


@functools.cache
def senate():
    """US Senate elections (Cattaneo, Frandsen and Titiunik 2015), from the package `rdrobust`."""
    path = importlib.metadata.distribution("rdrobust").locate_file(
        "rdrobust/data/rdrobust_RDsenate.csv"
    )
    return pd.read_csv(path)


def designs(*groups):
    return [case for case in DESIGNS if case["group"] in groups]


@functools.cache
def load(name):
    if name == "senate":
        return senate()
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
    columns, options = (
        _generated(case) if "generator" in case else _loaded(case),
        dict(case["args"]),
    )
    if isinstance(options.get("sigma2"), float):
        options["sigma2"] = np.full(len(columns["y"]), options["sigma2"])
    return columns | options


def _generated(case):
    made = {"np": np}
    exec(case["generator"], made)
    return {name: made[name] for name in case["columns"]}


def _loaded(case):
    frame = load(case["data"])
    if "rows" in case:
        frame = frame.query(case["rows"])

    def column(formula):
        if isinstance(formula, list):
            return pd.DataFrame({part: frame.eval(part) for part in formula})
        return frame.eval(formula)

    return {name: column(formula) for name, formula in case["columns"].items()}
