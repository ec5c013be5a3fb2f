"""Taking a plan on a bench."""
