"""What the operating system is asked for: processes beside ours, signals, and priority."""
