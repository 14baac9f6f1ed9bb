"""The fifteen calls of an ordinary paper on the Senate data. `first_call` times this process."""

import importlib.metadata
import sys
import warnings

import pandas as pd

import jaxrd

warnings.simplefilter("ignore", jaxrd.JaxrdWarning)
files = importlib.metadata.distribution("rdrobust")
senate = pd.read_csv(files.locate_file("rdrobust/data/rdrobust_RDsenate.csv"))
senate["took_office"] = (senate["margin"] > 0) != (senate.index % 7 == 0)
on_vote = {"y": "vote", "x": "margin", "data": senate}
lags = ["demvoteshlag1", "demvoteshlag2"]

given_M = [{}, {"criterion": "flci"}, {"kernel": "uniform"}, {"h": 10}, {"se": "ehw"}]
others = [
    {},
    {"cluster": "state"},
    {"covariates": lags[0]},
    {"covariates": lags},
    {"treatment": "took_office"},
]
results = [
    *(jaxrd.honest(**on_vote, M=0.1, **options) for options in given_M),
    *(jaxrd.honest(**on_vote, **options) for options in others),
    jaxrd.honest_batch([*lags, "population"], "margin", data=senate),
    jaxrd.honest_batch(**on_vote, cutoff=[-20, -10, 10, 20]),
    jaxrd.sensitivity(**on_vote, M=[0.02, 0.05, 0.1, 0.2]),
    jaxrd.bandwidth_band(**on_vote),
    jaxrd.smoothness_bound(**on_vote),
]
print(*results, sep="\n")
assert "jax" not in sys.modules
