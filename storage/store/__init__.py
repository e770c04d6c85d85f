"""The zarr store: its schema, arrays, lock and export."""
