"""Runs on the disk: the HDF5 file, and the journal beside it."""
