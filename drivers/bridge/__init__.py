"""VME bridges."""
