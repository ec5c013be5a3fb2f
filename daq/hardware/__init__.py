"""The open instruments, their check, and the guard of the bias."""
