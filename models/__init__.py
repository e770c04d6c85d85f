"""Curves, contracts, models, engines and the optimiser: arrays in, arrays out. Internal."""
