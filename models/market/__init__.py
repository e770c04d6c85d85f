"""Discounting and CDS conventions, reduced to weights on survival probabilities."""
