"""Many sensors into one table."""
