"""Designs with several scores: boundaries, and effects conditional on covariates."""
