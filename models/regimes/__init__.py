"""Gaussian regimes in spread changes (Weckend 2014, section 4.1)."""
