"""Paths of the HJM model, and payoffs on them."""
