"""The public functions that work in this process, on datasets."""
