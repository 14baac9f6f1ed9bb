"""Optimal weights for a class of functions, and what follows from them."""
