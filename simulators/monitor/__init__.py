"""Emulators of the meters that give slow readings."""
