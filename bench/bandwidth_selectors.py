"""How long the bandwidth selectors take on 100,000 rows."""

import functools

import jaxrd
from bench.harness import duration, table, timing

ROWS = 100_000
CASES = {
    "Imbens-Kalyanaraman": {"method": "ik"},
    "Cross-validation, triangular": {"method": "cv"},
    "Cross-validation, Epanechnikov": {"method": "cv", "kernel": "epanechnikov"},
}


def main():
    sample = jaxrd.datasets.simulate("lee", ROWS, seed=0)
    rows = []
    for name, options in CASES.items():
        call = functools.partial(jaxrd.bandwidth, sample.y, sample.x, **options)
        rows.append([name, *map(duration, timing(call, repeats=2))])
    table([f"`bandwidth`, {ROWS:,} rows", "First call", "Warm"], rows)
