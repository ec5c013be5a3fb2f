"""Charge digitisers."""
