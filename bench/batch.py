"""Batches with every default, beside `rdrobust-rust`'s parallel calls."""

import functools

import numpy as np

import jaxrd
from bench.harness import (
    duration,
    in_new_process,
    megabytes,
    ratio,
    side_by_side,
    simulated,
    table,
    timed,
    timing,
)


def outcomes(count):
    y, x = simulated(10_000, count)
    return y, x, {}


def cutoffs(count):
    return *simulated(100_000), {"cutoff": np.linspace(-0.5, 0.5, count)}


def groups(count):
    return *simulated(1000 * count), {"by": np.arange(1000 * count) % count}


KINDS = {"outcomes": outcomes, "cutoffs": cutoffs, "groups": groups}
CASES = {
    "1,000 outcomes × 10,000 rows": ("outcomes", 1000),
    "200 cutoffs × 100,000 rows": ("cutoffs", 200),
    "1,000 groups × 1,000 rows": ("groups", 1000),
}


def batch(y, x, options, **more):
    return functools.partial(jaxrd.honest_batch, y, x, **options, **more)


def peer(y, x, options):
    """It gets its own layout, a row for each fit, prepared outside the timing."""
    import rdrobust_rust

    if "cutoff" in options:
        return functools.partial(rdrobust_rust.rdrobust_multi_cutoff, y, x, options["cutoff"])
    if "by" in options:
        by_fit = [v.reshape(1000, -1).T.copy() for v in (y, x)]
    else:
        by_fit = [y.T.copy(), np.tile(x, (y.shape[1], 1))]
    return functools.partial(rdrobust_rust.rdrobust_batch, *by_fit)


def first_call(kind, count):
    return timed(batch(*KINDS[kind](count)))[0]


def beside_the_peer():
    rows = []
    for name, (kind, count) in CASES.items():
        case = KINDS[kind](count)
        calls = {"ours": batch(*case), "jax": batch(*case, backend="jax"), "peer": peer(*case)}
        ours, on_jax, theirs = (t.warm for t in side_by_side(calls, 4, seconds=1).values())
        first = np.median([in_new_process(first_call, kind, count)[0] for _ in range(5)])
        cells = [f"{duration(t)} ({ratio(theirs, t)})" for t in (first, ours, on_jax)]
        rows.append([name, *cells, duration(theirs)])
    table(["Batch", "First call", "Warm", '`backend="jax"`, warm', "`rdrobust-rust`, warm"], rows)


def one_size(kind, count):
    y, x, options = KINDS[kind](count)
    return timing(batch(y, x, options), repeats=2).warm, y.nbytes + x.nbytes


def scaling():
    rows = []
    for kind, count in CASES.values():
        (small, _), _ = in_new_process(one_size, kind, count)
        (large, size), peak = in_new_process(one_size, kind, 10 * count)
        rows.append(
            [
                f"{10 * count:,} {kind}",
                duration(large),
                ratio(large, small),
                megabytes(size),
                megabytes(peak),
            ]
        )
    table(["Ten times the batch, in a new process", "Warm", "Growth", "Input", "Peak memory"], rows)


def main():
    beside_the_peer()
    scaling()
