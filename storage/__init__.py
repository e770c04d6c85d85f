"""Reading users' files; the zarr store and its schema. Internal."""
