"""Stages that learn from a name's history: regimes, and intensities by maximum likelihood."""
