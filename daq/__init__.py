"""Bench files, plans, the engine, run files and other programs' files."""
