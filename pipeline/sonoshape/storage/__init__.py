"""Checkpoints and results: the only Zarr."""
