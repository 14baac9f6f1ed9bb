"""Designs with one score and a cutoff in it."""
