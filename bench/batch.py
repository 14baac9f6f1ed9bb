"""Batches with `M` given, beside `rdrobust-rust`'s parallel calls."""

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
    timing,
)


def outcomes(count):
    y, x = simulated(10_000, count)
    return y, x, {}


def cutoffs(count):
    return *simulated(100_000), {"cutoff": np.linspace(-0.5, 0.5, count)}


def groups(count):
    return *simulated(1000 * count), {"by": np.arange(1000 * count) % count}


def batch(y, x, options):
    return functools.partial(
        jaxrd.honest_batch, y, x, M=2, progress=False, backend="jax", **options
    )


def peer_and_floor(y, x, options):
    """The peer gets its own layout, a row for each fit, prepared outside the timing."""
    import rdrobust_rust

    if "cutoff" in options:
        peer = functools.partial(rdrobust_rust.rdrobust_multi_cutoff, y, x, options["cutoff"])
        return (
            peer,
            "a pass over `x` and `y` for each",
            lambda: [(x.sum(), y.sum()) for _ in options["cutoff"]],
        )
    if "by" in options:
        by_fit, floor = (
            [v.reshape(1000, -1).T.copy() for v in (y, x)],
            ("`np.argsort`", lambda: np.argsort(x)),
        )
    else:
        by_fit, floor = (
            [y.T.copy(), np.tile(x, (y.shape[1], 1))],
            ("one pass over the outcomes", y.sum),
        )
    return functools.partial(rdrobust_rust.rdrobust_batch, *by_fit), *floor


def beside_the_peer():
    cases = {
        "1,000 outcomes × 10,000 rows": outcomes(1000),
        "200 cutoffs × 100,000 rows": cutoffs(200),
        "1,000 groups × 1,000 rows": groups(1000),
    }
    rows = []
    for name, case in cases.items():
        peer, floor_name, floor = peer_and_floor(*case)
        times = side_by_side({"ours": batch(*case), "floor": floor, "peer": peer}, 4, seconds=1)
        (first, ours), lowest, theirs = times["ours"], times["floor"].warm, times["peer"].warm
        comparisons = (
            f"{duration(theirs)} ({ratio(theirs, ours)})",
            f"{duration(lowest)}, {floor_name} ({ratio(ours, lowest)})",
        )
        rows.append([name, duration(first), duration(ours), *comparisons])
    table(["Batch", "First call", "Warm", "`rdrobust-rust`, warm", "Floor (jaxrd over it)"], rows)


def one_size(kind, count):
    y, x, options = {"outcomes": outcomes, "cutoffs": cutoffs, "groups": groups}[kind](count)
    return timing(batch(y, x, options), repeats=2).warm, y.nbytes + x.nbytes


def scaling():
    rows = []
    for kind, count in [("outcomes", 1000), ("cutoffs", 200), ("groups", 1000)]:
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
