"""The bench file, and fields that describe themselves."""
