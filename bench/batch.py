"""Batches with `M` given, beside `rdrobust-rust`'s parallel calls, and a band over bandwidths."""

import functools
from unittest import mock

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
from jaxrd._engine import bands as _joint


def outcomes(count):
    y, x = simulated(10_000, count)
    return y, x, {}


def cutoffs(count):
    return *simulated(100_000), {"cutoff": np.linspace(-0.5, 0.5, count)}


def groups(count):
    return *simulated(1000 * count), {"by": np.arange(1000 * count) % count}


def batch(y, x, options):
    return functools.partial(jaxrd.honest_batch, y, x, M=2, progress=False, **options)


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
    y, x, options = {"outcomes": outcomes, "cutoffs": cutoffs}[kind](count)
    return timing(batch(y, x, options), repeats=3).warm, y.nbytes + x.nbytes


def scaling():
    rows = []
    for kind, count in [("outcomes", 1000), ("cutoffs", 200)]:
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


def band_and_simulation(call):
    """The seconds that a band takes, and those of them that its simulation does."""
    simulate, spent = _joint.sup_t_critical_value, []

    def watched(*arguments, **options):
        seconds, value = timed(functools.partial(simulate, *arguments, **options))
        spent.append(seconds)
        return value

    with mock.patch.object(_joint, "sup_t_critical_value", watched):
        return timed(call)[0], sum(spent)


def band():
    y, x = simulated(100_000)
    best = jaxrd.honest(y, x, M=2).h_left
    grids = {
        "Half to twice the optimal one": np.geomspace(best / 2, 2 * best, 200),
        "Evenly from 5% to all of the range": np.linspace(0.05, 1, 200),
    }
    rows = []
    for name, grid in grids.items():
        call = functools.partial(jaxrd.bandwidth_band, y, x, M=2, h=grid)
        first, _ = band_and_simulation(call)
        rounds = [
            (*band_and_simulation(call), timing(lambda: jaxrd.honest(y, x, M=2), repeats=5).warm)
            for _ in range(9)
        ]
        warm, simulation, one = np.array(rounds).T
        times = [first, *np.median([warm, simulation], 1)]
        rows.append([name, *map(duration, times), f"{np.median((warm - simulation) / one):.0f}"])
    header = ["First call", "Warm", "Its simulation", "The rest, in single fits"]
    table(["Band over 200 bandwidths, 100,000 rows", *header], rows)


def main():
    beside_the_peer()
    scaling()
    band()
