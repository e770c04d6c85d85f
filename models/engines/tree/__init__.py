"""The trinomial tree of square-root factors."""
