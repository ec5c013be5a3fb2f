"""Plans: plain data that a bench turns into points. Importing them loads no heavy library."""
