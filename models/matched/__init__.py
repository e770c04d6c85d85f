"""Intensities that are adjusted to match a hazard curve exactly, which leaves their parameters to the options."""
