"""Fits of the models that match the curve to option quotes."""
