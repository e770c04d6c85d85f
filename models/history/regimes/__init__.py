"""Regime-switching EM fits."""
