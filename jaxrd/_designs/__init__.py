"""Each design, from a call's arguments to its result."""
