"""Scans that are streamed to a Zarr folder."""
