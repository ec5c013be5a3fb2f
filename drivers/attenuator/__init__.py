"""Rotators and filter wheels."""
