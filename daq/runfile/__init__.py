"""Runs on the disk: the HDF5 file, and the journal beside it."""

from daq.runfile.recorder import store

__all__ = ["store"]
