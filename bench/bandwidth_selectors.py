"""How long the bandwidth selectors take on 100,000 rows.

Run as `python bench/bandwidth_selectors.py`.
"""

import time

import jaxrd

ROWS = 100_000
CASES = {
    "Imbens-Kalyanaraman": {"method": "ik"},
    "Cross-validation, triangular": {"method": "cv"},
    "Cross-validation, Epanechnikov": {"method": "cv", "kernel": "epanechnikov"},
}


def seconds(sample, options):
    start = time.perf_counter()
    jaxrd.bandwidth(sample.y, sample.x, **options)
    return time.perf_counter() - start


def main():
    sample = jaxrd.datasets.simulate("lee", ROWS, seed=0)
    print(f"| `bandwidth`, {ROWS:,} rows | First call | Warm |\n|---|---|---|")
    for name, options in CASES.items():
        first = seconds(sample, options)
        warm = min(seconds(sample, options) for _ in range(2))
        print(f"| {name} | {first:.2f} s | {warm:.3f} s |")


if __name__ == "__main__":
    main()
