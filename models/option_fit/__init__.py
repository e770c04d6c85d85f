"""Calibration of the curve-matching models: the problem, its solver, bands and identification."""
