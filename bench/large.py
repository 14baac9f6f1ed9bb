"""A default fit of a Parquet file on each query engine, beside one `group_by` of its own."""

import pathlib
import shutil
import tempfile

import numpy as np

import jaxrd
from bench.harness import duration, in_new_process, megabytes, ratio, simulated, table, timed

SIZES, PART = (50_000_000, 500_000_000), 10_000_000


def write(folder, start, stop):
    import pyarrow as pa
    from pyarrow import parquet

    for part in range(start // PART, stop // PART):
        y, x = simulated(PART, seed=part)
        parquet.write_table(pa.table({"y": y, "x": x}), folder / f"{part}.parquet", 1 << 18)


def scan(engine, files):
    if engine == "Polars":
        import polars as pl

        rows = pl.scan_parquet(files)
        query = rows.group_by((pl.col("x") * 10_000).floor()).agg(pl.len(), pl.col("y").sum())
        return rows, lambda: query.collect(engine="streaming")
    import duckdb

    duckdb.execute("SET enable_progress_bar = false")
    rows = duckdb.read_parquet(files)
    return rows, lambda: rows.aggregate("count(*), sum(y)", "floor(x * 10000)").fetchnumpy()


def measure(engine, files, repeats):
    rows, group_by = scan(engine, files)
    times = [
        [timed(group_by)[0], *timed(lambda: jaxrd.honest("y", "x", data=rows))]
        for _ in range(repeats)
    ]
    fit = times[0][2]
    return (
        *np.median([each[:2] for each in times], 0),
        fit.n_left + fit.n_right,
        "too many" in fit.summary(),
    )


def main(sizes=SIZES):
    rows, written = [], 0
    with tempfile.TemporaryDirectory() as name:
        for size in sizes:
            if shutil.disk_usage(name).free < 20 * (size - written):
                break
            write(pathlib.Path(name), written, size)
            written = size
            for engine in ("Polars", "DuckDB"):
                found, peak = in_new_process(
                    measure, engine, f"{name}/*.parquet", 1 if size > 1e8 else 3
                )
                own, ours, window, is_summed = found
                cells = duration(ours), f"{duration(own)} ({ratio(ours, own)})", megabytes(peak)
                rows.append(
                    [
                        f"{size:,}",
                        engine,
                        *cells,
                        f"{window:,}, {'summed' if is_summed else 'fetched'}",
                    ]
                )
    table(["Rows", "Engine", "Fit", "One `group_by`", "Peak memory", "Window"], rows)
