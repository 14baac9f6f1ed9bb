"""Designs on a lazy table, of which only sums and a window of rows leave the query engine."""
