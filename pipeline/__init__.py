"""The study file, the stages and the runner that puts them on Dask. Internal."""
