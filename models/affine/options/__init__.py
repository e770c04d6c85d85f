"""European options under an affine intensity: exact and simulated prices, and deltas."""
