"""Estimates from the history of spreads."""
