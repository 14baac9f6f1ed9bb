"""`robustness` on the Senate data in a new process, imports aside."""

import importlib.metadata
import time

import numpy as np

import jaxrd
from bench.harness import duration, in_new_process, table, timed

BALANCE = ["population", "presdemvoteshlag1", "demvoteshlag1", "demvoteshlag2", "dopen", "dmidterm"]
PROCESSES = 3


def first_calls():
    """The seconds on the clock and of CPU for the numbers, and then on the clock for the page."""
    import matplotlib.figure  # noqa: F401
    import pandas as pd

    package = importlib.metadata.distribution("rdrobust")
    senate = pd.read_csv(package.locate_file("rdrobust/data/rdrobust_RDsenate.csv"))
    start = time.process_time()
    seconds, result = timed(
        lambda: jaxrd.robustness("vote", "margin", data=senate, balance=BALANCE)
    )
    return seconds, time.process_time() - start, timed(result.to_html)[0]


def main():
    medians = np.median([in_new_process(first_calls)[0] for _ in range(PROCESSES)], axis=0)
    table(["Numbers", "Their CPU time", "`to_html()`"], [list(map(duration, medians))])
