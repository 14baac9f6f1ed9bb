"""Benchmarks. Run them all with `python -m bench`, on an otherwise idle machine."""
