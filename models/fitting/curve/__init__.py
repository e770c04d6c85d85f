"""Fits to one CDS curve, and the bands of prices that it leaves open."""
