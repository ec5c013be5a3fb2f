"""Safe writes, locks and encodings."""
