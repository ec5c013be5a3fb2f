"""Events, their tally, and the run on the disk."""
