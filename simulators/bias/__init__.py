"""Emulators of bias supplies."""
