"""Every formula, written once for NumPy and JAX."""
