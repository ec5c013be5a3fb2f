"""Whether the data can be trusted, and which method to believe."""
