"""Emulators of oscilloscopes."""
