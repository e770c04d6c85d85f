"""From stages to Dask tasks, and their results into the store."""
