"""A short rate and a default intensity together."""
