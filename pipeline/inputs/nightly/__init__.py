"""Checking new quotes against the store that they join."""
