"""Stochastic default intensities, one model a module."""
