"""Forecasts and marks from spread history, and their track record."""
