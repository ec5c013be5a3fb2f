"""Emulators of rotators and filter wheels."""
