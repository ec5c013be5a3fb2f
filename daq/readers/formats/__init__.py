"""From a file's bytes to tables, histograms, shots and records. `table.py` finds the formats in this folder."""
