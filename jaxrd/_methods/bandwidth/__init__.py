"""Pilot estimates, criterion curves, the searches along them, and selectors."""
