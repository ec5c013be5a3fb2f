"""Bias supplies."""
