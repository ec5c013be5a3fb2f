"""What one spectrum shows by itself: its peaks, and its faults."""
