"""Calibration to CDS curves, option quotes and caps."""
