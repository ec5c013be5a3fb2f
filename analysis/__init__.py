"""Arrays in, results and figures out."""
