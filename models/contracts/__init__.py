"""Option contracts, reduced to the payoffs that every engine takes."""
