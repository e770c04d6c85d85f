"""Simulation: batches, random streams, control variates and target errors."""
