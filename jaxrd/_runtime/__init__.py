"""Precision, padding, devices and progress: how the core is run."""
