"""Affine intensities fitted to the history of a curve, by the likelihood that a filter gives."""
