"""A store's results, read and tabulated."""
