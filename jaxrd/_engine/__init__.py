"""Where formulas run: the choice of backend, chunks, padding, devices and progress."""
