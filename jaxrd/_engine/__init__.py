"""Running the formulas on a call's data: the backend, chunks, padding, devices and progress."""
