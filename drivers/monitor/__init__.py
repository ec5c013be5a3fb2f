"""Meters for slow readings beside the shots."""
