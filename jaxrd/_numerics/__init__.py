"""The two backends' primitives, and numerical tools that know nothing of statistics."""
