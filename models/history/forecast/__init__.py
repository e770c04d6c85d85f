"""Forecasts of a spread and of its vol from its own past, and the smile that they imply."""
