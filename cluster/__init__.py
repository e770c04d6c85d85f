"""Getting a ready Dask client. Internal."""
